"""These tests count the notes of sounds that are easily split, merged or lost."""

import numpy as np
import pytest
from signals import DATA, RATE, clock, noise, string, voice

import additive
from additive.grouping.plausibility import Candidate, remove_isolated_weak_notes
from additive.model.pitch_units import hz_of
from additive.pitch.melody import Contour

TIMES = clock(2.5)


def held(key, **options):
    return voice(hz_of(key), 2.5, **{"vibrato_cents": 0} | options)


def count(sound):
    return len(additive.analyze(sound, RATE).notes())


@pytest.mark.parametrize(("key", "hz", "depth"), [(41, 4, 0.5), (55, 5, 0.3), (66, 6.5, 0.7), (83, 8, 0.4)])
def test_a_tremolo_is_one_note(key, hz, depth):
    assert count(held(key) * (1 + depth * np.sin(2 * np.pi * hz * TIMES))) == 1


@pytest.mark.parametrize(("key", "semitones"), [(48, 0.2), (58, 0.1), (70, 0.07), (77, 0.15)])
def test_detuned_oscillators_are_one_note(key, semitones):
    sound = held(key - semitones / 2, harmonics=16) + held(key + semitones / 2, harmonics=16)
    first, *others = additive.analyze(sound, RATE).notes()
    assert first.end - first.start > 2.4
    assert len(others) <= 1  # While the odd harmonics cancel, the sound is for a moment an octave higher.


@pytest.mark.parametrize("key", [43, 50, 56, 61, 68, 75, 86])
def test_a_wide_vibrato_is_one_note(key):
    assert count(held(key, vibrato_cents=120)) == 1


@pytest.mark.parametrize(("key", "seconds"), [(50, 0.5), (62, 0.25), (74, 0.125)])
def test_tongued_notes_are_not_a_tremolo(key, seconds):
    gate = np.clip(np.minimum(TIMES % seconds - 0.025, seconds - TIMES % seconds) / 0.015, 0, 1)
    assert count(held(key) * gate) == round(2.5 / seconds)


@pytest.mark.parametrize("seconds", [0.13, 0.17, 0.22, 0.35])
def test_a_struck_bar_is_counted_at_any_pace(seconds):
    def strike(at):
        return string(784, at, 3, 3, harmonics=[1], decay=0.8) + string(784, at, 3, 3, harmonics=[4], decay=0.1)

    assert count(sum(strike(0.1 + seconds * number) for number in range(6))) == 6


def test_a_weak_note_is_kept_by_what_came_before_it_and_not_by_what_follows():
    def candidate(seconds, probability, steps=15):
        return Candidate(
            round(seconds / 0.016), Contour(np.full(steps, 60.0), np.full(steps, probability), np.zeros(steps))
        )

    weak, lasting, confident, later = candidate(0, 0.5), candidate(9, 0.65, 40), candidate(3, 0.9), candidate(5, 0.5)
    kept = remove_isolated_weak_notes([weak, confident, later, lasting])
    assert [each.first_step for each in kept] == [confident.first_step, later.first_step, lasting.first_step]


def test_quick_glides_between_notes_have_a_pitch_and_noise_has_none():
    keys = 45 + np.interp(TIMES, [0, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 2.5], [0, 0, 4, -3, 4, -3, 4, 0, 0])
    times = np.arange(0.1, 2.4, 0.01)
    pitches, _ = additive.analyze(voice(hz_of(keys), 2.5, vibrato_cents=0), RATE).harmonics(times)
    assert np.mean(np.abs(pitches / hz_of(np.interp(times, TIMES, keys)) - 1) < 0.08) > 0.95
    assert not additive.analyze(noise(RATE), RATE).harmonics(times)[0].any()
    assert not additive.analyze(*additive.read_audio(DATA / "stems/song_drums.flac")).harmonics(times)[0].any()
