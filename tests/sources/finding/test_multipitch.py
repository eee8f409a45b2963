import pytest
from signals import RATE, voice

from additive.runtime.recording import ArrayRecording
from additive.sources.finding.multipitch import estimate_notes


@pytest.mark.parametrize("steps", [range(10, 10), range(5000, 5100)], ids=["empty", "past the end"])
def test_no_steps_hold_no_notes(steps):
    assert estimate_notes(ArrayRecording(voice(), RATE), steps) == []
