import numpy as np
import pytest
from signals import noise, string

from additive.model.note import peak_power
from additive.model.pitch_units import hz_of, midi_of
from additive.runtime.recording import ArrayRecording
from additive.sources.finding.bass_line import find_bass_line

RATE = 8000


def played(keys, seconds, **timbre):
    length = len(keys) * seconds + 0.5
    starts = 0.2 + seconds * np.arange(len(keys))
    notes = [
        string(hz_of(key), start, start + 0.85 * seconds, length, rate=RATE, **timbre)
        for key, start in zip(keys, starts, strict=True)
    ]
    return sum(notes), starts


@pytest.mark.parametrize("harmonics", [range(1, 9), range(1, 2), range(2, 7)], ids=["full", "sine", "no fundamental"])
@pytest.mark.parametrize(
    ("lowest", "seconds", "gain"), [(23.5, 0.5, 1), (28, 0.3, 1e-4), (36.2, 0.2, 1), (50, 0.9, 30)]
)
def test_each_note_is_found_with_its_pitch(lowest, seconds, gain, harmonics):
    keys = lowest + np.array([0, 0, 7, 12, 10, 5, 5, 4])
    sound, starts = played(keys, seconds, harmonics=harmonics)
    notes = find_bass_line(ArrayRecording(gain * (sound + 1e-3 * noise(len(sound))), RATE))
    assert [midi_of(note.pitch) for note in notes] == pytest.approx(keys, abs=0.2)
    assert [note.start for note in notes] == pytest.approx(starts, abs=0.05)


def test_a_long_line_is_not_cut_between_blocks():
    sound, starts = played([33, 38] * 9, 2, decay=3)
    assert [note.start for note in find_bass_line(ArrayRecording(sound, RATE))] == pytest.approx(starts, abs=0.05)


def test_a_note_has_the_square_of_its_amplitude_as_its_power():
    sound, _ = played([40], 1, harmonics=range(1, 2), decay=99, amplitude=0.3)
    (note,) = find_bass_line(ArrayRecording(sound, RATE))
    assert peak_power(note) == pytest.approx(0.09, rel=0.1)


@pytest.mark.parametrize("sound", [np.zeros(RATE), np.zeros(1), noise(3 * RATE)], ids=["silence", "a sample", "noise"])
def test_sound_with_no_pitch_has_no_notes(sound):
    assert find_bass_line(ArrayRecording(sound, RATE)) == []
