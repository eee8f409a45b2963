"""The true partials of one block of sound.

Three searches take turns, each in what the one before has left: quick sweeps, then the harmonics of one voice, then
all other tracks. What they find is joined, cut at attacks, measured again in the waveform, and given few breakpoints.
"""

import numpy as np

from ..model.breakpoints import Breakpoints, concatenated, no_partials
from ..model.quantization import tick_of
from ..synthesis.oscillator import play
from .demodulation import demodulated
from .excitation import Excitation
from .fitting import fitted
from .harmonic_spectra import PitchCurve
from .harmonics import harmonics_along
from .spans import spans_of, within_spans
from .splicing import spliced
from .sweeps import sweep_curves
from .tracks import true_tracks
from .voices import bass_curves, voice_curves

HOP_TICKS = 4  # for all but quick sweeps, which are measured at every tick


def find_sines(rows: np.ndarray, rate: int, attacks: np.ndarray) -> Breakpoints:
    """Return the partials of float32 (channels, samples), whose `attacks` are given in samples."""
    tick, length = tick_of(rate), rows.shape[1]
    scale = np.exp2(np.frexp(np.abs(rows).max())[1], dtype=np.float32)  # so that no level overflows a float32's powers
    rows = rows / scale
    hop, excitation, rest = HOP_TICKS * tick, Excitation(rows, rate), rows.copy()
    sweeps = _take_harmonics(sweep_curves(rest, rate, tick), rest, rate, excitation)
    voices = _take_harmonics(voice_curves(rest, rate, hop), rest, rate, excitation)
    basses = _take_harmonics(bass_curves(rest, rate, hop), rest, rate, excitation)
    others = true_tracks(rest, rate, hop, excitation)
    groups = []
    for tracks, cell_size in ((sweeps, tick), (spliced(concatenated([voices, basses, others])), hop)):
        spans = spans_of(tracks, attacks, rate, length)
        groups.append((within_spans(tracks, spans, rate), spans, cell_size))
    residual = rows - play(concatenated([tracks for tracks, _, _ in groups]), rate, 0, length)
    partials = [
        fitted(demodulated(tracks, spans, residual, rate, cell_size), spans, excitation, attacks, rate, cell_size)
        for tracks, spans, cell_size in groups
    ]
    found = concatenated(partials)
    return found._replace(amplitudes=found.amplitudes * scale)


def _take_harmonics(curves: list[PitchCurve], rows: np.ndarray, rate: int, excitation: Excitation) -> Breakpoints:
    """Return the harmonics along each curve, and subtract them from `rows`."""
    found = [no_partials(len(rows))]
    for curve in curves:
        if harmonics := harmonics_along(curve, rows, rate, excitation):
            start, stop = max(curve.start, 0), min(curve.start + curve.hop * len(curve.hz), rows.shape[1])
            rows[:, start:stop] -= play(harmonics, rate, start, stop)
            found.append(harmonics)
    return concatenated(found)
