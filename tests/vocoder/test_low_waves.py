"""A low sawtooth stays periodic, and a DC offset stays still."""

import numpy as np
import pytest
from scipy import signal
from signals import DATA, RATE, between, cents_from, clock, level_db

import additive
from additive.runtime.recording import ArrayRecording
from additive.vocoder.low_periods import find_low_periods


def sawtooth(hz, seconds=2.0, rate=RATE):
    phase = 2 * np.pi * np.cumsum(np.broadcast_to(hz, round(seconds * rate))) / rate
    return 0.3 * sum(np.sin(n * phase) / n for n in range(1, int(7000 / np.max(hz))))


def between_harmonics_db(sound, hz, rate):
    sound = between(sound, 0.3, len(sound) / rate - 0.3, rate)
    power = np.abs(np.fft.rfft(sound * signal.windows.blackmanharris(len(sound)))) ** 2
    numbers = np.fft.rfftfreq(len(sound), 1 / rate) / hz
    is_near = np.abs(numbers - np.rint(numbers)) * hz < 6
    return 10 * np.log10(power[~is_near].sum() / power[is_near].sum())


@pytest.mark.parametrize(("hz", "rate"), [(32.7, 44100), (41.2, 16000), (49, 48000), (65.4, 44100), (82.4, 96000)])
@pytest.mark.parametrize(("stretch", "semitones"), [(1, 3), (1, -4), (0.7, 0), (3, 0)])
def test_a_sawtooth_bass_stays_periodic(hz, rate, stretch, semitones):
    changed = additive.resynth(sawtooth(hz, rate=rate), rate, stretch=stretch, transpose=semitones)
    assert between_harmonics_db(changed, hz * 2 ** (semitones / 12), rate) < -40


def test_a_bass_line_keeps_its_notes_times_and_level():
    pitches = 55, 41.2, 110, 61.7
    line = np.concatenate([np.pad(sawtooth(hz, 0.45) * signal.windows.tukey(19845, 0.03), (0, 2205)) for hz in pitches])
    slow = additive.resynth(np.column_stack([line, -0.5 * line]), RATE, stretch=2)[:, 0]
    for start, hz in enumerate(pitches):
        assert abs(cents_from(between(slow, start + 0.1, start + 0.8), hz).mean()) < 3
        levels = [level_db(between(slow, at, at + 3 / hz)) for at in start + np.arange(0.04, 0.78, 0.02)]
        assert np.ptp(levels) < 1.5
        assert level_db(between(slow, start + 0.94, start + 0.96)) < levels[0] - 25


def test_a_gliding_bass_follows_its_glide():
    slow = additive.resynth(sawtooth(45 * 2 ** (clock(2) / 8)), RATE, stretch=2)
    for time in (1, 2, 3):
        assert abs(cents_from(between(slow, time - 0.3, time + 0.3), 45 * 2 ** (time / 16)).mean()) < 4


@pytest.mark.parametrize("change", [{"stretch": 1.5}, {"transpose": -3}])
def test_each_channels_offset_stays(change):
    song, rate = additive.read_audio(DATA / "song.flac")
    difference = additive.resynth(song + [0.01, -0.2], rate, **change) - additive.resynth(song, rate, **change)
    assert np.abs(np.median(difference, axis=0) - [0.01, -0.2]).max() < 1e-3
    subsonic = signal.sosfiltfilt(signal.butter(4, 15, fs=rate, output="sos"), difference, axis=0)
    assert subsonic[rate:-rate].std(axis=0).max() < 1e-3


@pytest.mark.parametrize("pitches", [(104,), (139,), (161,), (420, 504)])
def test_higher_notes_are_not_taken_for_one_low_wave(pitches):
    # The harmonics lie as a bassoon's do, with most of the power in the fourth and the fifth.
    levels = enumerate([0.1, 0.3, 0.5, 1, 1, 0.4, 0.1], 1)
    sound = sum(0.05 * level * np.sin(2 * np.pi * n * hz * clock(1)) for n, level in levels for hz in pitches)
    assert not find_low_periods(ArrayRecording(sound, RATE))
