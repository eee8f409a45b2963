"""What the file jobs have in common: checking names, drawing and reporting."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..io.audio.reading import open_audio
from ..io.paths import FilePath, blaming, check_outputs, is_standard
from ..io.pictures import picture_format, save_picture
from ..model import Note
from ..model.keys import note_of
from ..noise.sample import NoiseSample, is_range
from ..runtime.recording import Recording
from .reports import AnalysisReport, NotePlace, Report

if TYPE_CHECKING:
    from ..model import Model
    from .analysing import Analysed
    from .compacting import Compacted

Noise = FilePath | tuple[float, float] | None  # a file of the noise alone, or the seconds of the input that hold it


def noise_file(noise: Noise) -> FilePath | None:
    return None if isinstance(noise, tuple | list) else noise


@contextmanager
def sample_in(noise: Noise, source: FilePath) -> Iterator[NoiseSample]:
    """Open the sample. An error within the block names the file that holds it."""
    if (path := noise_file(noise)) is None:
        with blaming(source):
            yield noise if is_range(noise) else None
    else:
        with open_audio(path) as sample, blaming(path):
            yield sample


def report_of(source: FilePath, output: FilePath | None, sound: Recording | Model) -> Report:
    return {
        "input": str(source),
        "output": None if output is None else str(output),
        "duration": sound.length / sound.rate,
    }


def place_of(note: Note, tuning: float = 0.0) -> NotePlace:
    return {
        "start": round(note.start, 3),
        "end": round(note.end, 3),
        "pitch": note.pitch,
        "note": note_of(note.pitch, tuning)[0],
    }


def check_comparison(output: FilePath, picture: FilePath | None) -> None:
    if picture is not None and is_standard(output):
        raise InputError("the picture is drawn from the output, so that must be a file and not standard output")


def draw_comparison(
    before: Recording, output: FilePath, picture: FilePath | None, speeds: tuple[np.ndarray, np.ndarray] | None = None
) -> None:
    if picture is not None:
        from ..plot import comparison_figure

        with open_audio(output) as after:
            save_picture(comparison_figure(before, after, speeds), picture)


def draw_partials(model: Model, sound: Recording | None, picture: FilePath | None, color: str | None = None) -> None:
    if picture is not None:
        from ..plot import model_figure

        save_picture(model_figure(model, sound, color=color), picture)


def check_names(outputs: list[FilePath | None], inputs: Sequence[FilePath | None], plot: FilePath | None) -> None:
    """Refuse bad names before the work, not after it."""
    check_outputs([*outputs, plot], inputs)
    if plot is not None:
        picture_format(plot)


def analysis_report(
    source: FilePath, output: FilePath, file: Recording, analysed: Analysed | Compacted | None
) -> AnalysisReport:
    return {
        **report_of(source, output, file),
        "partials": analysed.partials if analysed else None,
        "transients": analysed.transients if analysed else None,
        "signal_to_residual_db": analysed.signal_to_residual_db if analysed else None,
        "noise_db": analysed.noise_db if analysed else None,
    }
