"""The pitch curves of tones that move too quickly for the usual windows, as a bird's sweeps and trills do."""

import numpy as np

from ..analysis.settings import Settings
from ..dsp.stft import short_time_spectra, size_near
from .harmonics import PitchCurve
from .prominence import SURE_DB, evidence_of
from .tracks import MIN_SECONDS, tracks_in

_WINDOW_SECONDS = 0.004
_TEST_WINDOWS = 0.003, 0.006  # seconds, in either of which a sweep may stand out
_AT_ONCE = 4
_LOWEST_HZ = 1000.0  # four bins of that window
_MIN_RATE = 1500.0  # Hz a second, rms; the usual windows follow anything slower
_SLOPE_HOPS = 4  # over which that is measured
_MAX_RIPPLE_DB = 1.0  # of a sweep's level from hop to hop; harmonics that the window cannot resolve beat far more
_LONG_WINDOW_SECONDS = 0.093
_MAX_STEADY_SHARE = 0.25  # of a track's power that one bin of that window may hold


def sweep_curves(rows: np.ndarray, rate: int, hop: int) -> list[PitchCurve]:
    """Return the sweeps in (channels, samples), the loudest first."""
    if rate < 4 * _LOWEST_HZ:
        return []
    settings = Settings(
        window_duration=_WINDOW_SECONDS,
        hop_duration=hop / rate,
        max_partials=_AT_ONCE,
        min_duration=MIN_SECONDS,
        refine=False,
    )
    tracks = tracks_in(rows, rate, settings)
    tracks = tracks.rows(evidence_of(tracks, rows, rate, _TEST_WINDOWS).rows(tracks, SURE_DB) & (tracks.levels() > 0))[
        0
    ]
    curves, powers = [], np.sum(np.square(tracks.amplitudes, dtype=float), axis=1)
    for track in np.argsort(-tracks.per_partial(powers)):
        own = slice(*tracks.offsets[track : track + 2])
        hz, frames = tracks.frequencies[own].astype(float), np.rint(tracks.times[own] * rate / hop).astype(int)
        if len(hz) * hop < MIN_SECONDS * rate or not _is_quick(hz, powers[own], hop / rate):
            continue
        if _steady_share(rows, rate, hop * frames, hz, powers[own]) < _MAX_STEADY_SHARE:
            whole = np.interp(np.arange(frames[0], frames[-1] + 1), frames, hz)
            curves.append(PitchCurve(int(frames[0]) * hop, hop, whole.clip(_LOWEST_HZ / 2)))
    return curves


def _is_quick(hz: np.ndarray, powers: np.ndarray, hop_seconds: float) -> bool:
    """Say whether a track is high and moves quickly, at a smooth level."""
    slopes = (hz[_SLOPE_HOPS:] - hz[:-_SLOPE_HOPS]) / (_SLOPE_HOPS * hop_seconds)
    rate = np.average(slopes**2, weights=np.minimum(powers[_SLOPE_HOPS:], powers[:-_SLOPE_HOPS])) ** 0.5
    ripple_db = np.average(np.diff(10 * np.log10(powers), 2) ** 2, weights=powers[1:-1]) ** 0.5
    return np.average(hz, weights=powers) > _LOWEST_HZ and rate > _MIN_RATE and ripple_db < _MAX_RIPPLE_DB


def _steady_share(rows: np.ndarray, rate: int, samples: np.ndarray, hz: np.ndarray, powers: np.ndarray) -> float:
    """Return how much of a track's power a long window finds at one frequency.

    Two steady tones that the short window cannot resolve also look like a quick trill. A long one tells them apart.
    """
    size = size_near(_LONG_WINDOW_SECONDS, rate)
    taper, steady, whole = np.hanning(size), 0.0, 1e-300
    for start in range(samples[0] - size // 4, samples[-1] - size // 4, size // 2):
        within = (samples >= start) & (samples < start + size)
        frame = np.pad(rows[:, max(start, 0) : start + size], ((0, 0), (max(-start, 0), size)))
        spectrum = np.sum(np.abs(short_time_spectra(frame, slice(1), taper)[:, 0]) ** 2, axis=0) * (4 / size) ** 2
        if within.any():
            low, high = (
                (np.array([hz[within].min(), hz[within].max()]) + np.array([-1, 1]) / _WINDOW_SECONDS) * size / rate
            )
            steady += spectrum[max(int(low), 0) : int(high)].max(initial=0)
            whole += np.average(powers[within], weights=taper[samples[within] - start] + 1e-9)
    return steady / whole
