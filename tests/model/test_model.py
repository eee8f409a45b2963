import copy
import pickle

import numpy as np
import pytest
from signals import RATE, same_breakpoints, voice

from additive import InputError, Model, Partial, analyze


def test_partials_come_back_as_given():
    given = [Partial([0, 0.1], [440.1, 441], [0.5, 0], [1, 2]), Partial([0.3], [99], [0.1])]
    model = Model.from_partials(given, RATE)
    assert model.length == 0.3 * RATE
    assert model.partials[0].frequencies.tolist() == [440.1, 441]
    assert model.partials[0].phases.tolist() == [1, 2]
    assert model.partials[-1].phases is None
    assert len(model.partials[:1]) == 1


def test_nothing_can_be_changed():
    model = analyze(voice(seconds=0.2), RATE)
    with pytest.raises(ValueError, match="read-only"):
        model.partials[0].amplitudes[0] = 1
    with pytest.raises(AttributeError):
        model.partials[0].times = []
    with pytest.raises(AttributeError):
        model.rate = 8000


def test_models_and_partials_travel_between_processes():
    model = analyze(voice(seconds=0.2), RATE)
    assert same_breakpoints(model, pickle.loads(pickle.dumps(model)))
    assert np.array_equal(pickle.loads(pickle.dumps(model.partials[0])).times, model.partials[0].times)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        (([0, 1], [440], [1, 1]), "shapes"),
        (([], [], []), "at least one"),
        (([1, 0], [440, 440], [1, 1]), "go back"),
        (([0, 1], [440, np.nan], [1, 1]), "frequency nan"),
        (([0, 1], [440, 440], [1, -1]), "amplitude -1"),
        (([0, 1e9], [440, 440], [1, 1]), "time"),
        (([0], [440], [1], [np.nan]), "phases=None"),
    ],
)
def test_bad_partials(arrays, words):
    with pytest.raises(InputError, match=words):
        Partial(*arrays)


def test_mismatches_are_explained():
    with pytest.raises(InputError, match="channels"):
        Model.from_partials([Partial([0], [1], [1]), Partial([0], [1], [[1, 1]])], RATE)
    with pytest.raises(InputError, match="audio that was analysed"):
        Model.from_partials([], RATE, 10).residual(np.zeros(11))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda partial: pickle.loads(pickle.dumps(partial))])
def test_a_copied_partial_cannot_be_changed(duplicate):
    partial = duplicate(Partial([0, 1], [440, 440], [0.5, 0.5], [0, 0]))
    for values in (partial.times, partial.frequencies, partial.amplitudes, partial.phases):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 1


def test_an_integer_too_large_for_a_float_is_refused():
    model = Model.from_partials([Partial([0, 1], [440, 440], [0.5, 0.5])], RATE)
    with pytest.raises(InputError, match="the shift is too large"):
        model.shift(10**400)
    with pytest.raises(InputError, match="the time range"):
        model.select(time=(0, 10**400))
