"""The steps that the jobs share: checking file names, opening a noise sample, drawing, and filling in a report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..io.audio.reading import open_audio
from ..io.paths import FilePath, check_outputs, is_standard_stream, naming_file_in_errors
from ..io.pictures import picture_format, save_picture
from ..model import Note
from ..model.pitch_units import note_of
from ..noise.sample import NoiseSample, is_range
from ..runtime.recording import Recording
from .reports import AnalysisReport, ModelReport, NotePlace, Report

if TYPE_CHECKING:
    from ..model import Model
    from .compact_analysis import CompactAnalysis
    from .streamed_analysis import StreamedAnalysis

# A sample of the noise alone is given as a file, or as the (start, stop) in seconds where the input holds only noise.
Noise = FilePath | tuple[float, float] | None


def check_output_paths(
    outputs: list[FilePath | None], inputs: Sequence[FilePath | None], plot: FilePath | None
) -> None:
    """Refuse outputs that would overwrite an input or each other, and a `plot` of an unknown format.

    A job calls this first, so that a bad name is found before the work is done. A path that is None is skipped.
    """
    check_outputs([*outputs, plot], inputs)
    if plot is not None:
        picture_format(plot)


def check_comparison(output: FilePath, picture: FilePath | None) -> None:
    """Refuse a picture of the input beside the output if the output cannot be read back."""
    if picture is not None and is_standard_stream(output):
        raise InputError("the picture is drawn from the output, so that must be a file and not standard output")


def noise_file(noise: Noise) -> FilePath | None:
    """Return the file that holds a noise sample, or None if there is no sample or it is a range of time."""
    return None if isinstance(noise, tuple | list) else noise


@contextmanager
def open_noise_sample(noise: Noise, source: FilePath) -> Iterator[NoiseSample]:
    """Yield a noise sample as an open recording, as a range of time in `source`, or as None if there is none.

    An error within the block is given the name of the file that holds the sample.
    """
    path = noise_file(noise)
    if path is None:
        with naming_file_in_errors(source):
            yield noise if is_range(noise) else None
    else:
        with open_audio(path) as sample, naming_file_in_errors(path):
            yield sample


def draw_comparison(
    before: Recording, output: FilePath, picture: FilePath | None, speeds: tuple[np.ndarray, np.ndarray] | None = None
) -> None:
    """Draw the spectrograms of a job's input and of its finished `output` into `picture`, unless that is None.

    `speeds` adds a curve of the recording's wow, as times in seconds and the relative speed at each.
    """
    if picture is not None:
        from ..plot import comparison_figure

        with open_audio(output) as after:
            save_picture(comparison_figure(before, after, speeds), picture)


def draw_partials(model: Model, sound: Recording | None, picture: FilePath | None, color: str | None = None) -> None:
    """Draw a model's partials into `picture`, unless that is None. Any `sound` gives the spectrogram behind them."""
    if picture is not None:
        from ..plot import model_figure

        save_picture(model_figure(model, sound, color=color), picture)


def base_report(source: FilePath, output: FilePath | None, sound: Recording | Model) -> Report:
    """Return the fields that every report has."""
    return {
        "input": str(source),
        "output": None if output is None else str(output),
        "duration": sound.length / sound.rate,
    }


def model_report(source: FilePath, output: FilePath, model: Model) -> ModelReport:
    """Return the report of a job that synthesised, converted or drew a model."""
    return {**base_report(source, output, model), "partials": len(model.partials)}


def analysis_report(
    source: FilePath, output: FilePath, file: Recording, analysis: StreamedAnalysis | CompactAnalysis | None
) -> AnalysisReport:
    """Return the report of an analysis. Its figures are None if the job needed no analysis."""
    return {
        **base_report(source, output, file),
        "partials": analysis.partial_count if analysis else None,
        "transients": analysis.transient_count if analysis else None,
        "signal_to_residual_db": analysis.signal_to_residual_db if analysis else None,
        "noise_db": analysis.hiss_db if analysis else None,
    }


def note_position(note: Note, tuning: float = 0.0) -> NotePlace:
    """Return a note's times and pitch for a report. Its key is named on a scale `tuning` semitones above A440."""
    key_name, _ = note_of(note.pitch, tuning)
    return {"start": round(note.start, 3), "end": round(note.end, 3), "pitch": note.pitch, "note": key_name}
