"""Each cue decides a partial that two notes could own: 660 Hz, the third harmonic of 220 and the second of 330."""

import numpy as np
import pytest
from signals import RATE, gain_from, hiss, voice

from additive import Model, Note, Partial, analyze
from additive.grouping import membership
from additive.grouping.partial_grid import partial_grid
from additive.pitch.partial_spectrum import sample_at_steps

TIMES = np.arange(125) * 0.008
STEADY, VIBRATO = np.ones(125), 1 + 0.008 * np.sin(2 * np.pi * 5 * TIMES)


@pytest.mark.parametrize(
    ("cue", "low", "high", "shared", "owner"),
    [
        ("harmonicity", Note(0, 220 * STEADY), Note(0, 334.5 * STEADY), Note(0, 660 * STEADY), 0),
        ("modulation", Note(0, 220 * VIBRATO), Note(0, 330 * STEADY), Note(0, 660 * VIBRATO), 0),
        ("onset", Note(60, 220 * STEADY[60:]), Note(0, 330 * STEADY), Note(60, 660 * STEADY[60:]), 0),
        ("number", Note(0, 220 * STEADY), Note(0, 330.2 * STEADY), Note(0, 660 * STEADY), 1),
    ],
)
def test_a_shared_partial_goes_by(cue, low, high, shared, owner):
    partial = Partial(shared.times, shared.frequencies, np.full(len(shared.times), 0.1))
    points = Model.from_partials([partial], RATE).breakpoints
    for weights, index in ((membership.CUE_WEIGHTS, owner), (membership.CUE_WEIGHTS._replace(**{cue: 0}), 1 - owner)):
        notes = membership.assign_partials(partial_grid(points, sample_at_steps(points)), [low, high], 0, weights)
        assert notes[index].partials.tolist() == [0]


def test_hiss_that_lies_on_a_high_harmonic_has_too_much_shimmer_to_belong():
    sung = voice(110, 2)
    model = analyze(sung + hiss(sung, 15, coloured=True), RATE)
    assert gain_from(lambda: -sum(len(note.partials) for note in model.notes()), membership, MAX_SHIMMER_DB=np.inf) > 20
