"""Analysis, synthesis, conversion and pictures, from file to file."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..analysis.pipeline import Analysis
from ..analysis.settings import Settings
from ..errors import InputError
from ..io.audio.description import Description
from ..io.audio.reading import AudioFile, open_audio
from ..io.audio.writing import Encoding, audio_suffix
from ..io.partials.formats import FORMATS, load, model_format
from ..io.paths import FilePath, as_path, check_outputs
from ..io.pictures import save_picture
from ..model import Model
from ..runtime.recording import check_rate
from ..synthesis import bank
from ..transform.stretching import Stretched
from ..transform.timing import Stretch
from .shared import Report, check_names, draw_partials, report_of, writing


class _Fidelity:
    """Sums the energy of a signal and of what a model leaves of it."""

    def __init__(self) -> None:
        self._signal = self._error = 0.0

    def residual(self, original: np.ndarray, played: np.ndarray) -> np.ndarray:
        residual = original - played
        self._signal += np.einsum("ij,ij", original, original)
        self._error += np.einsum("ij,ij", residual, residual)
        return residual

    @property
    def db(self) -> float | None:
        return 10 * math.log10(self._signal / self._error) if self._signal and self._error else None


def _analyse(file: AudioFile, settings: Settings, keep: Callable[[np.ndarray], None]) -> tuple[Model, Report]:
    """The model and its figures. The residual goes to `keep`, block by block."""
    model, fidelity, position = Analysis(file, settings).model(), _Fidelity(), 0
    for played in bank.stream(replace(model, _noise=None), "cubic", model.rate):
        keep(fidelity.residual(file.read(position, position + len(played)), played))
        position += len(played)
    return model, {"partials": len(model.partials), "signal_to_residual_db": fidelity.db}


def _resynthesise(file: AudioFile, settings: Settings, keep: Callable[[np.ndarray, np.ndarray], None]) -> Report:
    """The same figures without holding the model. Its sound and the residual go to `keep`."""
    fidelity, partials = _Fidelity(), 0
    for block in Analysis(file, settings).resynthesis():
        keep(block.played, fidelity.residual(block.original, block.played))
        partials += block.births
    return {"partials": partials, "signal_to_residual_db": fidelity.db}


def _play(model: Model, output: FilePath, like: Description, interpolation: str, encoding: Encoding) -> None:
    like = replace(like, channels=model.channels)
    with writing([output], like, bank.length_at(model, like.rate), encoding) as write:
        for played in bank.stream(model, interpolation, like.rate):
            write(played)


def _after(model: Model, file: AudioFile) -> Description:
    """The file's description, with its markers where the model's stretches have taken them."""
    description = file.description
    for before, after in model._stretches:
        description = description.moved(partial(np.interp, xp=before, fp=after))
    return description


def resynth_file(
    source: FilePath,
    output: FilePath,
    *,
    stretch: Stretch | None = None,
    transpose: float | None = None,
    keep_formants: bool = False,
    residual: FilePath | None = None,
    transform: Callable[[Model], Model] | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
    **settings: Any,
) -> Report:
    """Analyse `source` and play it into `output`. `settings` are the options of `analyze`.

    `transform` edits the model on the way. That, a `plot` or a noise part holds the whole model in memory.
    `stretch`, `transpose` and `keep_formants` change the whole sound instead, as in `resynth`. The report's figures
    on partials are then None, unless a `residual` or a `plot` needs the analysis.
    """
    if stretch is not None or transpose is not None or keep_formants:
        if transform or settings:
            raise InputError(
                "stretch and transpose change the whole sound, and take no transform or analysis options; "
                "to change the partials alone, call Model.stretch or Model.transpose in the transform"
            )
        return stretch_file(
            source,
            output,
            stretch=stretch,
            transpose=transpose,
            keep_formants=keep_formants,
            residual=residual,
            plot=plot,
            bits=bits,
            output_gain_db=output_gain_db,
            track=track,
        )
    check_names([output, residual], [source], plot)
    audio_suffix(output)
    chosen, encoding = Settings(**settings), Encoding(bits, output_gain_db)
    with open_audio(source, track) as file:
        if transform or plot or chosen.noise_part:
            with writing([residual], file.description, file.length, encoding) as write:
                model, figures = _analyse(file, chosen, write)
                model = transform(model) if transform else model
                _play(model, output, _after(model, file), "cubic", encoding)
            draw_partials(model, None if transform else file, plot)
            return report_of(source, output, file, **figures)
        with writing([output, residual], file.description, file.length, encoding) as write:
            figures = _resynthesise(file, chosen, write)
    return report_of(source, output, file, **figures)


def stretch_file(
    source: FilePath,
    output: FilePath,
    *,
    stretch: Stretch | None = None,
    transpose: float | None = None,
    keep_formants: bool = False,
    residual: FilePath | None = None,
    plot: FilePath | None = None,
    measure: bool = False,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
    track: int | None = None,
) -> Report:
    """Stretch or transpose the whole sound. With `measure`, report on its partials too."""
    check_names([output, residual], [source], plot)
    audio_suffix(output)
    encoding, figures = Encoding(bits, output_gain_db), {"partials": None, "signal_to_residual_db": None}
    with open_audio(source, track) as file:
        stretched = Stretched(file, stretch, transpose, keep_formants)
        like = file.description if stretched.times.changes_nothing else file.description.moved(stretched.times.moved)
        with writing([output], like, stretched.length, encoding) as write:
            for block in stretched.blocks():
                write(block)
        if residual or plot or measure:
            with writing([None, residual], file.description, file.length, encoding) as write:
                figures = _resynthesise(file, Settings(), write)
        if plot:
            model = Analysis(file, Settings()).model().transpose(transpose or 0, keep_formants=keep_formants)
            draw_partials(model.stretch(1 if stretch is None else stretch), None, plot)
    return report_of(source, output, file, **figures)


def analyze_file(
    source: FilePath, output: FilePath, *, plot: FilePath | None = None, track: int | None = None, **settings: Any
) -> Report:
    """Analyse `source` and save the model as `output`. `settings` are the options of `analyze`."""
    check_names([output], [source], plot)
    model_format(output)
    chosen = Settings(**settings)
    with open_audio(source, track) as file:
        model, figures = _analyse(file, chosen, lambda residual: None)
        model.save(output)
        draw_partials(model, file, plot)
    return report_of(source, output, file, **figures)


def synth_file(
    source: FilePath,
    output: FilePath,
    *,
    interpolation: str = "cubic",
    rate: int | None = None,
    transform: Callable[[Model], Model] | None = None,
    plot: FilePath | None = None,
    bits: int | str | None = None,
    output_gain_db: float = 0.0,
) -> Report:
    """Play the model in `source` into `output`."""
    check_names([output], [source], plot)
    encoding, model = Encoding(bits, output_gain_db), load(source)
    model = transform(model) if transform else model
    like = Description(model.rate if rate is None else check_rate(rate), model.channels, None)
    _play(model, output, like, interpolation, encoding)
    draw_partials(model, None, plot)
    return report_of(source, output, model, partials=len(model.partials))


def convert_file(source: FilePath, output: FilePath) -> Report:
    check_outputs([output], [source])
    model = load(source)
    model.save(output)
    return report_of(source, output, model, partials=len(model.partials))


def model_in(path: FilePath, track: int | None = None) -> Model:
    """Load a model, or analyse a recording."""
    if as_path(path).suffix.lower() in FORMATS:
        return load(path)
    with open_audio(path, track) as file:
        return Analysis(file, Settings()).model()


def plot_file(
    source: FilePath, output: FilePath, *, audio: FilePath | None, scale: str, color: str | None, track: int | None
) -> Report:
    """Draw a model over `audio`, or a recording's partials over itself."""
    from ..plot import model_figure

    check_names([], [source, audio], output)
    own = audio is None and as_path(source).suffix.lower() not in FORMATS
    with open_audio(audio or source, track) if audio or own else nullcontext() as sound:
        model = Analysis(sound, Settings()).model() if sound and own else model_in(source, track)
        save_picture(model_figure(model, sound, scale, color), output)
    return report_of(source, output, model, partials=len(model.partials))
