import pytest
from signals import RATE, voice

from additive.runtime.recording import ArrayRecording
from additive.sources.finding.note_lookup import look_up_note


def test_a_note_is_found_near_its_pitch():
    assert look_up_note(ArrayRecording(voice(300, 1), RATE), 0.5, 305).pitch == pytest.approx(300, rel=0.01)


@pytest.mark.parametrize("time", [-20, 3, 20])
def test_there_is_no_note_outside_the_recording(time):
    assert look_up_note(ArrayRecording(voice(300, 1), RATE), time, 300) is None
