"""The ways in which a job gets its model: from a model file, or by analysing a recording."""

from collections.abc import Callable
from typing import Any

from ..analyses import model_of_recording
from ..analysis.settings import Settings
from ..errors import InputError
from ..io.audio.reading import AudioFile, open_audio
from ..io.partials.formats import FORMATS, load
from ..io.paths import FilePath, as_path
from ..model import Model
from ..noise.floor import NoiseFloor
from ..noise.measuring import measure_noise_floor
from .shared import Noise, open_noise_sample

ModelTransform = Callable[[Model], Model]


def is_model_file(path: FilePath) -> bool:
    """Return whether a file's suffix is that of a model, and not of a recording."""
    return as_path(path).suffix.lower() in FORMATS


def measure_hiss(file: AudioFile, source: FilePath, denoise: bool, noise: Noise) -> NoiseFloor | None:
    """Return the noise floor of `file` if `denoise` or a `noise` sample asks for it, and otherwise None.

    `source` is the file's name, for error messages.
    """
    if not denoise and noise is None:
        return None
    with open_noise_sample(noise, source) as sample:
        return measure_noise_floor(file, sample)


def load_or_analyze(
    path: FilePath, track: int | None = None, denoise: bool = False, noise: Noise = None, **settings: Any
) -> Model:
    """Return the model in a model file, or the analysis of a recording. The options apply only to a recording."""
    if is_model_file(path):
        if denoise or noise is not None:
            raise InputError(f"{path}: is a model, and hiss can only be told from music in a recording; denoise that")
        return load(path)
    with open_audio(path, track) as file:
        return model_of_recording(file, Settings(**settings), measure_hiss(file, path, denoise, noise))


def load_and_edit(source: FilePath, edits: FilePath | None, transform: ModelTransform | None) -> Model:
    """Load a model, apply the `edits` file that the editor saved, and then apply `transform`. Both are optional."""
    model = load(source)
    if edits is not None:
        # This import is slow, since it brings all of the editor's signal processing.
        from ..edits.edited_model import apply_edits_file

        model = apply_edits_file(model, edits)
    return transform(model) if transform else model
