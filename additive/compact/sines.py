"""The sinusoids in one block of sound become the partials of the compact model. Tracks through noise are left out.

Three searches run in order, each on what the one before has left: quick sweeps, then the harmonics of one voice, then
all other tracks. What they find is joined, cut at attacks, measured again in the waveform, and given few breakpoints.
"""

from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, concatenate_partials, no_partials
from ..model.quantization import samples_per_tick
from ..synthesis.oscillator import play
from .demodulation import demodulate
from .excitation import Excitation
from .fitting import fit_partials
from .harmonic_spectra import PitchCurve
from .harmonics import harmonic_tracks
from .spans import Spans, cut_at_attacks, silence_pre_echo
from .splicing import splice_tracks
from .sweeps import sweep_curves
from .tracks import sinusoidal_tracks
from .voices import bass_curves, voice_curves

TICKS_PER_HOP = 4  # A tick is 1.45 ms, so a hop is 5.8 ms. Only quick sweeps are measured at every tick.


class _TrackGroup(NamedTuple):
    """Some tracks that are measured in cells of the same length, and their spans."""

    tracks: Breakpoints
    spans: Spans
    cell_samples: int


def find_sines(audio: np.ndarray, rate: int, attacks: np.ndarray) -> Breakpoints:
    """Return the partials of float32 `audio` (channels, samples), whose `attacks` are given in samples."""
    tick, length = samples_per_tick(rate), audio.shape[1]
    hop = TICKS_PER_HOP * tick
    # The sound is normalised, so that its squares stay within the range of a float32. A power of two does so exactly.
    scale = _next_power_of_two(np.abs(audio).max())
    audio = audio / scale
    excitation = Excitation(audio, rate)

    remainder = audio.copy()
    sweeps = _extract_harmonics(sweep_curves(remainder, rate, tick), remainder, rate, excitation)
    voices = _extract_harmonics(voice_curves(remainder, rate, hop), remainder, rate, excitation)
    basses = _extract_harmonics(bass_curves(remainder, rate, hop), remainder, rate, excitation)
    others = sinusoidal_tracks(remainder, rate, hop, excitation)

    def make_group(tracks: Breakpoints, cell_samples: int) -> _TrackGroup:
        spans = cut_at_attacks(tracks, attacks, audio, rate)
        return _TrackGroup(silence_pre_echo(tracks, spans, rate), spans, cell_samples)

    groups = make_group(sweeps, tick), make_group(splice_tracks(concatenate_partials([voices, basses, others])), hop)
    residual = audio - play(concatenate_partials([group.tracks for group in groups]), rate, 0, length)

    def fit_group(group: _TrackGroup) -> Breakpoints:
        cells = demodulate(group.tracks, group.spans, residual, rate, group.cell_samples)
        return fit_partials(cells, group.spans, excitation, attacks, rate, group.cell_samples)

    partials = concatenate_partials([fit_group(group) for group in groups])
    return partials._replace(amplitudes=partials.amplitudes * scale)


def _next_power_of_two(value: float) -> np.float32:
    """Return the least power of two that is greater than `value`, or 1 if that is 0."""
    _, exponent = np.frexp(value)
    return np.exp2(exponent, dtype=np.float32)


def _extract_harmonics(curves: list[PitchCurve], audio: np.ndarray, rate: int, excitation: Excitation) -> Breakpoints:
    """Return the tracks of the harmonics along each curve, and subtract them from `audio` in place."""
    found = [no_partials(len(audio))]
    for curve in curves:
        if harmonics := harmonic_tracks(curve, audio, rate, excitation):
            start, stop = max(curve.start, 0), min(curve.start + curve.hop * len(curve.hz), audio.shape[1])
            audio[:, start:stop] -= play(harmonics, rate, start, stop)
            found.append(harmonics)
    return concatenate_partials(found)
