"""Each cost decides a case that the others leave open."""

import numpy as np
import pytest

from additive.model import Note
from additive.model.pitch_units import hz_of
from additive.sources.finding.note_features import NoteFeatures
from additive.sources.finding.note_streaming import stream_notes
from additive.sources.finding.note_streaming_costs import COSTS

BRIGHT, DULL = np.zeros(8), np.linspace(3, -3, 8)


def sources_of(rows, costs):
    """Return each note's source, or -1 for none. A row is a start and length in half seconds, a key and levels."""
    notes = [Note(60 * start, np.full(60 * length, hz_of(key))) for start, length, key, _ in rows]
    levels = np.array([row[3] for row in rows])
    parts = stream_notes(notes, NoteFeatures(levels, np.ones(levels.shape), np.ones((len(rows), 1))), 2, costs).parts
    return [next((index for index, part in enumerate(parts) if note in part), -1) for note in notes]


def duet(high=BRIGHT, low=BRIGHT):
    return [row for start in range(8) for row in ((start, 1, 68, high), (start, 1, 60, low))]


@pytest.mark.parametrize(
    ("cost", "rows", "source"),
    [
        ("timbre", [*duet(low=DULL), (20, 2, 65, DULL)], 1),
        ("level", [*duet(low=BRIGHT - 3), (20, 2, 65, BRIGHT - 3)], 1),
        ("leap", [*duet(), (8, 1, 68, BRIGHT), (8, 1, 64, BRIGHT), (9, 1, 64.7, BRIGHT)], 1),
        ("overlap", [*duet(), (20, 4, 68, BRIGHT), (21, 2, 66, BRIGHT)], 1),
    ],
)
def test_the_last_note_goes_by(cost, rows, source):
    costs = COSTS._replace(crossing=0)
    assert sources_of(rows, costs)[-1] == source != sources_of(rows, costs._replace(**{cost: 0}))[-1]


def test_parts_keep_to_their_sides():
    rows = [*duet(low=0.25 * DULL), (20, 2, 63.9, BRIGHT), (20, 2, 64.1, 0.25 * DULL)]
    assert sources_of(rows, COSTS)[-2:] == [1, 0] != sources_of(rows, COSTS._replace(crossing=0))[-2:]


def test_of_too_many_notes_the_overtone_is_left_out():
    rows = [*duet(), (20, 8, 58, BRIGHT), (20, 8, 71, BRIGHT), (20, 8, 70, BRIGHT)]
    costs = COSTS._replace(overlap=2 * COSTS.omission)
    assert sources_of(rows, costs)[-3:] == [1, 0, -1]
    assert sources_of(rows, costs._replace(overtone=costs.omission))[-3:] == [1, -1, 0]
