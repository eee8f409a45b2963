"""Beats are tracked in an onset envelope, after Ellis, "Beat tracking by dynamic programming" (2007).

The period is the lag with the best autocorrelation, weighted toward a moderate tempo. The beats are then the path that
maximises

    sum over the beats of envelope(t) - tightness * log((t - t_before) / period)^2

librosa has this method too. But it takes a second to import, 380 MB for each minute of music, and a cache of its own.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..model.note import FRAME_SECONDS

_WINDOW_FRAMES = round(8 / FRAME_SECONDS)  # The autocorrelation is averaged over windows of 8 s,
_WINDOW_HOP_FRAMES = _WINDOW_FRAMES // 8  # which begin this far apart.
_USUAL_BPM = 120  # The tempo's prior is log-normal around this, with a deviation of one octave.
_MAX_BPM = 320
_MIN_CORRELATION = 1e-6
_TIGHTNESS = 100
_SMOOTHING_PERIODS = 1 / 32  # An onset may miss its beat by about this share of the period.
_MIN_ONSET_SHARE = 0.01  # The beats start and end where the envelope reaches this share of its peak.


def track_beats(envelope: np.ndarray) -> np.ndarray:
    """Return the frames of the beats, given the strength of the onsets in each frame of a note's pitch curve."""
    period = _best_period(envelope)
    sigma = _SMOOTHING_PERIODS * period
    strengths = (
        ndimage.gaussian_filter1d(envelope / envelope.std(), sigma, mode="constant") * sigma * np.sqrt(2 * np.pi)
    )
    lags = np.arange(round(period / 2), 2 * period + 1)
    penalties = _TIGHTNESS * np.log(lags / period) ** 2
    # The scores are padded in front, for beats that come before the sound. No beat looks back less than the shortest
    # lag, so that many frames are scored at once.
    scores, previous = np.zeros(lags[-1] + len(envelope)), np.empty(len(envelope), int)
    for start in range(0, len(envelope), lags[0]):
        frames = np.arange(start, min(start + lags[0], len(envelope)))
        candidates = scores[lags[-1] + frames[:, None] - lags] - penalties
        scores[lags[-1] + frames] = strengths[frames] + candidates.max(axis=1)
        previous[frames] = frames - lags[candidates.argmax(axis=1)]
    beats = [len(envelope) - 1 - int(scores[::-1][: min(period, len(envelope))].argmax())]
    while previous[beats[-1]] >= 0:
        beats.append(previous[beats[-1]])
    path = np.array(beats[::-1])
    on_onsets = np.flatnonzero(strengths[path] > _MIN_ONSET_SHARE * strengths.max())
    return path[on_onsets[0] : on_onsets[-1] + 1] if len(on_onsets) else path[:0]


def _best_period(envelope: np.ndarray) -> int:
    """Return the most probable number of frames from one beat to the next."""
    windows = sliding_window_view(np.pad(envelope, _WINDOW_FRAMES // 2), _WINDOW_FRAMES)[::_WINDOW_HOP_FRAMES]
    spectra = np.fft.rfft(windows * np.hanning(_WINDOW_FRAMES), 2 * _WINDOW_FRAMES)
    correlations = np.fft.irfft(np.abs(spectra) ** 2)[:, :_WINDOW_FRAMES]
    correlation = np.mean(correlations / (correlations[:, :1] + 1e-300), axis=0)
    lags = np.arange(int(60 / _MAX_BPM / FRAME_SECONDS) + 1, _WINDOW_FRAMES)
    octaves = np.log2(60 / (lags * FRAME_SECONDS) / _USUAL_BPM)
    return int(lags[np.argmax(np.log(correlation[lags].clip(0) + _MIN_CORRELATION) - octaves**2 / 2)])
