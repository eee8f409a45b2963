import numpy as np
import pytest
from signals import RATE, same_breakpoints, voice

import additive


@pytest.fixture
def saved(tmp_path):
    model = additive.analyze((voice(seconds=0.1)[:, None] * [1, 0.5]).T, RATE, max_partials=5)
    model.save(tmp_path / "m.npz")
    return model, tmp_path / "m.npz"


def test_saving_loses_nothing(saved):
    model, path = saved
    assert same_breakpoints(model, additive.load(path))
    assert np.array_equal(model.synthesize(), additive.load(path).synthesize())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"additive_version": 99}, "upgrade"),
        ({"offsets": np.array([0, 10**12])}, "do not agree"),
        ({"times": np.array([{}], object)}, "damaged"),
        ({"length": 10**15}, "length"),
        ({"rate": 0}, "rate"),
    ],
)
def test_inconsistent_files_are_refused(saved, change, words):
    _, path = saved
    np.savez(path, **{**np.load(path), **change})
    with pytest.raises(additive.InputError, match=f"m.npz: .*{words}"):
        additive.load(path)


def test_other_archives_and_cut_files_are_refused(saved):
    _, path = saved
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(additive.InputError, match="damaged"):
        additive.load(path)
    np.savez(path, x=[1])
    with pytest.raises(additive.InputError, match="not an additive model"):
        additive.load(path)
