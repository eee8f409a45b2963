"""The pitch curves of tones that move too quickly for the usual windows, as a bird's sweeps and trills do."""

import numpy as np

from ..analysis.settings import Settings
from ..dsp.stft import Stft, size_near, summed_power
from ..model.breakpoints import Breakpoints
from .harmonic_spectra import PitchCurve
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
    tracks = tracks.rows(tracks.levels() > 0)[0]
    tracks = tracks.partials(np.flatnonzero(_are_quick(tracks, hop / rate)))
    if len(tracks.times):
        tracks = tracks.partials(np.flatnonzero(_steady_shares(tracks, rows, rate) < _MAX_STEADY_SHARE))
    if len(tracks.times):
        tracks = tracks.rows(evidence_of(tracks, rows, rate, _TEST_WINDOWS).rows(tracks, SURE_DB))[0]
    curves = []
    for track in np.argsort(-tracks.per_partial(tracks.powers())):
        own = slice(*tracks.offsets[track : track + 2])
        frames = np.rint(tracks.times[own] * rate / hop).astype(int)
        if len(frames) * hop > MIN_SECONDS * rate:
            hz = np.interp(np.arange(frames[0], frames[-1] + 1), frames, tracks.frequencies[own])
            curves.append(PitchCurve(int(frames[0]) * hop, hop, hz.clip(_LOWEST_HZ / 2)))
    return curves


def _are_quick(tracks: Breakpoints, hop_seconds: float) -> np.ndarray:
    """Flag the tracks that are high and move quickly, at a smooth level."""
    hz, powers, owners = tracks.frequencies.astype(float), tracks.powers(), tracks.owners()

    def rms(values: np.ndarray, hops: int) -> np.ndarray:
        """Average a value that reaches `hops` ahead over each track, by the lesser power at the two ends."""
        weights = np.minimum(powers, np.roll(powers, -hops)) * (np.roll(owners, -hops) == owners)
        return np.sqrt(tracks.per_partial(weights * values**2) / (tracks.per_partial(weights) + 1e-300))

    slopes, levels_db = (np.roll(hz, -_SLOPE_HOPS) - hz) / (_SLOPE_HOPS * hop_seconds), 10 * np.log10(powers)
    ripples_db = levels_db - 2 * np.roll(levels_db, -1) + np.roll(levels_db, -2)
    high = tracks.mean_frequencies() > _LOWEST_HZ
    return high & (rms(slopes, _SLOPE_HOPS) > _MIN_RATE) & (rms(ripples_db, 2) < _MAX_RIPPLE_DB)


def _steady_shares(tracks: Breakpoints, rows: np.ndarray, rate: int) -> np.ndarray:
    """Return how much of each track's power a long window finds at one frequency.

    Two steady tones that the short window cannot resolve also look like a quick trill. A long one tells them apart.
    """
    stft = Stft(size_near(_LONG_WINDOW_SECONDS, rate), overlap=2)
    spectrogram = summed_power(stft.forward(rows)) * (4 / stft.taper.sum() ** 2)
    frames = np.rint(tracks.times * rate / stft.hop).astype(int).clip(0, len(spectrogram) - 1)
    reach = round(stft.size / rate / _WINDOW_SECONDS)  # one bin of the short window
    bins = np.rint(tracks.frequencies * stft.size / rate).astype(int).clip(0, stft.size // 2)
    steady = np.lib.stride_tricks.sliding_window_view(np.pad(spectrogram, ((0, 0), (reach, reach))), 2 * reach + 1, 1)
    steady = steady[frames, bins].max(axis=1)
    return tracks.per_partial(steady.astype(float)) / tracks.per_partial(tracks.powers())
