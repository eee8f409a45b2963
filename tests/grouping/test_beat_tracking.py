"""The beat tracker finds the beats that librosa's does, and those of an hour."""

import librosa
import numpy as np
import pytest
from scipy import ndimage

from additive.grouping.beat_tracking import track_beats


def onsets(bpm, seconds):
    """Return an envelope at 125 frames a second with beats that drift, and weaker onsets between; and those beats."""
    rng = np.random.default_rng(bpm)
    count = int(seconds * bpm / 60)
    beats = np.cumsum(7500 / bpm * (1 + 0.03 * np.sin(np.arange(count) / 9))).astype(int)
    between = (beats[1:] + beats[:-1])[rng.random(count - 1) < 0.4] // 2
    envelope = np.bincount([*beats, *between], [*rng.uniform(0.6, 1, count), *[0.3] * len(between)], beats[-1] + 12)
    return ndimage.gaussian_filter1d(envelope, 2.5), beats


@pytest.mark.parametrize("bpm", [84, 120, 150])
def test_it_agrees_with_librosa(bpm):
    envelope, _ = onsets(bpm, 20)
    _, expected = librosa.beat.beat_track(onset_envelope=envelope, sr=125, hop_length=1, trim=False)
    assert all(np.abs(expected - beat).min() <= 1 for beat in track_beats(envelope)[:-1])


def test_an_hour():
    envelope, beats = onsets(100, 3600)
    assert track_beats(envelope) == pytest.approx(beats, abs=1)
