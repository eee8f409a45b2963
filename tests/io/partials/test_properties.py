"""What must hold for any model and any damage, tried on seeded ones."""

import numpy as np
import pytest
from signals import same_breakpoints

from additive import InputError, Model, Partial, load

pytestmark = pytest.mark.filterwarnings("error", "ignore::additive.AdditiveWarning")
SUFFIXES = [".npz", ".sdif", ".ats", ".csv", ".txt"]
EXTREMES = [0, -1, 0.5, 1e-320, 1e17, 2**31, 1e300, -1e300, np.inf, np.nan]


def random_model(seed, on_a_grid=False):
    rng, partials = np.random.default_rng(seed), []
    channels = 1 if on_a_grid else rng.integers(1, 4)
    for _ in range(rng.integers(1, 7)):
        count = rng.integers(2 if on_a_grid else 1, 7)
        times = (rng.integers(20) + np.arange(count)) / 200 if on_a_grid else np.sort(rng.uniform(-0.01, 0.2, count))
        amplitudes, phases = rng.uniform(1e-4, 1, (count, channels)), rng.uniform(-3, 3, (count, channels))
        source = [None, "7", "a, b", "é\n;"][rng.integers(4)]
        partials.append(Partial(times, rng.uniform(20, 3900, count), amplitudes, phases, source=source))
    return Model.from_partials(partials, 8000)


def opened_or_none(path, data):
    path.write_bytes(data)
    try:
        model = load(path)
    except InputError as error:
        assert str(error).startswith(str(path))
        return None
    assert model.duration > 5 or len(model.synthesize()) == model.length
    return model


def audible_points(model):
    rows = np.vstack([np.column_stack([p.frequencies, p.times, p.amplitudes]) for p in model.partials])
    return np.array(sorted(rows[rows[:, 2] > 0].tolist()))


@pytest.mark.parametrize("suffix", [".npz", ".sdif", ".csv"])
def test_any_model_comes_back_exactly(tmp_path, suffix):
    for seed in range(40):
        (model := random_model(seed)).save(tmp_path / f"a{suffix}")
        again = load(tmp_path / f"a{suffix}")
        assert same_breakpoints(model, again), seed
        assert [p.source for p in again.partials] == [p.source for p in model.partials], seed


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_breakpoints_on_a_grid_come_back_from_every_format(tmp_path, suffix):
    for seed in range(40):
        (model := random_model(seed, on_a_grid=True)).save(tmp_path / f"a{suffix}")
        assert np.allclose(audible_points(load(tmp_path / f"a{suffix}")), audible_points(model)), seed


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_cut_anywhere_is_refused_or_holds_no_more(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    for seed in range(10):
        (model := random_model(seed)).save(path)
        whole = path.read_bytes()
        for size in np.random.default_rng(seed).integers(len(whole), size=20):
            if (cut := opened_or_none(path, whole[:size])) is not None:
                assert suffix not in (".npz", ".ats") and len(cut.partials) <= len(model.partials), (seed, size)


@pytest.mark.parametrize(("suffix", "kind"), [(".ats", "<f8"), (".sdif", ">f8")])
def test_an_extreme_number_anywhere_opens_or_is_refused(tmp_path, suffix, kind):
    path, rng = tmp_path / f"a{suffix}", np.random.default_rng(0)
    random_model(4, on_a_grid=True).save(path)
    whole = np.fromfile(path, kind)
    for place in [*range(10), *rng.integers(len(whole), size=40)]:
        for extreme in EXTREMES:
            values = whole.copy()
            values[place] = extreme
            opened_or_none(path, values.tobytes())
