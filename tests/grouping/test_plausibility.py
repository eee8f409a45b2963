import numpy as np
from signals import RATE

from additive import Model, Partial
from additive.grouping.partial_grid import partial_grid
from additive.grouping.plausibility import Candidate, remove_overtones, remove_virtual_pitches
from additive.grouping.restrikes import starts_new_note
from additive.pitch.melody import Contour
from additive.pitch.partial_spectrum import sample_at_steps


def note(key, probability=0.9, first=0, steps=60, onset=0.8):
    return Candidate(first, Contour(np.full(steps, float(key)), np.full(steps, probability), np.full(steps, onset)))


def grid_of(levels):
    points = Model.from_partials([Partial([0, 1], [hz, hz], [a, a]) for hz, a in levels.items()], RATE).breakpoints
    return partial_grid(points, sample_at_steps(points))


def keys(candidates):
    return [each.contour.keys[0] for each in candidates]


def test_an_open_chord_does_not_play_its_root():
    grid = grid_of({110: 1, 165: 1, 220: 0.5, 330: 0.5})
    assert keys(remove_virtual_pitches(grid, [note(33), note(45), note(52)])) == [45, 52]
    assert keys(remove_virtual_pitches(grid, [note(33), note(45, 0.4)])) == [33, 45]  # a true missing fundamental


def test_a_doubtful_octave_must_stand_out():
    candidates = [note(45), note(57, 0.6)]
    assert keys(remove_overtones(grid_of({110: 1, 220: 0.5, 330: 0.33}), candidates)) == [45]
    assert keys(remove_overtones(grid_of({110: 1, 220: 1, 330: 0.33}), candidates)) == [45, 57]


def test_a_weak_onset_in_a_ringing_note_starts_no_note():
    candidates = [note(60), note(60, first=60, onset=0.3), note(60, first=120, onset=0.3), note(60, first=180)]
    assert starts_new_note(candidates, [power * np.exp(-np.arange(60) / 9) for power in (1, 0.5, 0.005, 0.005)]) == [
        True,
        True,
        False,
        True,
    ]
