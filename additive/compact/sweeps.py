"""Sweeps are tones that move too quickly for the usual windows, as a bird's chirps and trills do.

They are tracked with a very short window. A track is a sweep if it is high, moves quickly at a smooth level, is not
explained by steady tones in a long window, and stands out of the noise.
"""

import numpy as np

from ..analysis.settings import Settings
from ..dsp.stft import Stft, size_near, summed_power
from ..model.breakpoints import Breakpoints
from .evidence import STRONG_EVIDENCE_DB, measure_evidence
from .harmonic_spectra import PitchCurve
from .tracks import MIN_TRACK_SECONDS, all_tracks

_WINDOW_SECONDS = 0.004
_EVIDENCE_WINDOW_SECONDS = 0.003, 0.006  # A sweep may stand out of the noise in either of these windows.
_MAX_TRACKS_PER_FRAME = 4
_MIN_MEAN_HZ = 1000.0  # A sweep's mean frequency must be above this, which is four bins of the short window.
_MIN_HZ = _MIN_MEAN_HZ / 2  # A pitch curve is clipped to this frequency.
_MIN_SAMPLE_RATE = 4 * _MIN_MEAN_HZ  # A lower rate leaves less than an octave for sweeps.
_MIN_RMS_SLOPE_HZ_PER_SECOND = 1500.0  # The usual windows follow anything slower.
_SLOPE_HOPS = 4  # The slope is measured across this many hops.
# The second difference of a sweep's level stays under this rms. Harmonics that the window cannot resolve beat far more.
_MAX_RIPPLE_DB = 1.0
_LONG_WINDOW_SECONDS = 0.093
_MAX_STEADY_SHARE = 0.25  # One bin of the long window may hold at most this share of a sweep's power.


def sweep_curves(audio: np.ndarray, rate: int, hop: int) -> list[PitchCurve]:
    """Return the pitch curves of the sweeps in `audio` (channels, samples), with the loudest first."""
    if rate < _MIN_SAMPLE_RATE:
        return []
    settings = Settings(
        window_duration=_WINDOW_SECONDS,
        hop_duration=hop / rate,
        max_partials=_MAX_TRACKS_PER_FRAME,
        min_duration=MIN_TRACK_SECONDS,
        refine=False,
    )
    tracks = all_tracks(audio, rate, settings)
    tracks, _ = tracks.select_rows(tracks.rms_amplitudes() > 0)
    tracks = tracks.select_partials(np.flatnonzero(_move_like_sweeps(tracks, hop / rate)))
    if len(tracks.times):
        tracks = tracks.select_partials(np.flatnonzero(_steady_shares(tracks, audio, rate) < _MAX_STEADY_SHARE))
    if len(tracks.times):
        tracks = measure_evidence(tracks, audio, rate, _EVIDENCE_WINDOW_SECONDS).trim(tracks, STRONG_EVIDENCE_DB)
    curves = []
    for track in np.argsort(-tracks.per_partial(tracks.summed_powers())):
        breakpoints = slice(tracks.offsets[track], tracks.offsets[track + 1])
        frames = np.rint(tracks.times[breakpoints] * rate / hop).astype(int)
        if len(frames) * hop > MIN_TRACK_SECONDS * rate:
            hz = np.interp(np.arange(frames[0], frames[-1] + 1), frames, tracks.frequencies[breakpoints])
            curves.append(PitchCurve(int(frames[0]) * hop, hop, hz.clip(_MIN_HZ)))
    return curves


def _move_like_sweeps(tracks: Breakpoints, hop_seconds: float) -> np.ndarray:
    """Return whether each track is high, and moves quickly at a smooth level."""
    hz, powers, owners = tracks.frequencies.astype(float), tracks.summed_powers(), tracks.owners()

    def later(values: np.ndarray, hops: int) -> np.ndarray:
        return np.roll(values, -hops)

    def track_rms(differences: np.ndarray, hops: int) -> np.ndarray:
        """Return each track's rms of differences that span `hops`, weighted by the lesser power at their two ends."""
        within_track = later(owners, hops) == owners
        within_track[-hops:] = False  # these wrapped around, which for a lone track is to its own start
        weights = np.minimum(powers, later(powers, hops)) * within_track
        return np.sqrt(tracks.per_partial(weights * differences**2) / (tracks.per_partial(weights) + 1e-300))

    slopes = (later(hz, _SLOPE_HOPS) - hz) / (_SLOPE_HOPS * hop_seconds)
    levels_db = 10 * np.log10(powers)
    ripples_db = levels_db - 2 * later(levels_db, 1) + later(levels_db, 2)
    is_high = tracks.mean_frequencies() > _MIN_MEAN_HZ
    is_quick = track_rms(slopes, _SLOPE_HOPS) > _MIN_RMS_SLOPE_HZ_PER_SECOND
    is_smooth = track_rms(ripples_db, 2) < _MAX_RIPPLE_DB
    return is_high & is_quick & is_smooth


def _steady_shares(tracks: Breakpoints, audio: np.ndarray, rate: int) -> np.ndarray:
    """Return the share of each track's power that a long window finds in a single bin near the track.

    Two steady tones that the short window cannot resolve also look like a quick trill. A long one tells them apart.
    """
    stft = Stft(size_near(_LONG_WINDOW_SECONDS, rate), overlap=2)
    to_squared_amplitude = 4 / stft.taper.sum() ** 2
    spectrogram = summed_power(stft.forward(audio)) * to_squared_amplitude
    frames = np.rint(tracks.times * rate / stft.hop).astype(int).clip(0, len(spectrogram) - 1)
    bins = np.rint(tracks.frequencies * stft.size / rate).astype(int).clip(0, stft.size // 2)
    radius = round(stft.size / rate / _WINDOW_SECONDS)  # This many bins of the long window make one of the short.
    padded = np.pad(spectrogram, ((0, 0), (radius, radius)))
    neighbourhoods = np.lib.stride_tricks.sliding_window_view(padded, 2 * radius + 1, axis=1)
    steady_powers = neighbourhoods[frames, bins].max(axis=1)
    return tracks.per_partial(steady_powers.astype(float)) / tracks.per_partial(tracks.summed_powers())
