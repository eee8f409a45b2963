import struct

import numpy as np
import pytest

from additive import AdditiveWarning, Model, Partial, load

pytestmark = pytest.mark.filterwarnings("error::additive.AdditiveWarning")
FALSE = {
    "constant": lambda true: np.ones_like(true),
    "random": lambda true: np.random.default_rng(0).uniform(-np.pi, np.pi, len(true)),
    "backward": np.negative,
    "degrees": np.degrees,
}


@pytest.fixture(params=[".sdif", ".ats"])
def suffix(request):
    return request.param


def foreign(path, times, hz, phases):
    rows = np.column_stack([times, np.full(len(times), 0.5), hz, phases])
    if path.suffix == ".ats":
        np.append([123, 8000, 80, 321, 1, len(times), 0.5, hz.max(), times[-1], 2], rows).tofile(path)
    else:
        layout = struct.Struct(">4sidii4siii4d")
        frames = [layout.pack(b"1TRC", 64, t, 0, 1, b"1TRC", 8, 1, 4, 1, f, a, p) for t, a, f, p in rows]
        path.write_bytes(struct.pack(">4siii", b"SDIF", 8, 3, 1) + b"".join(frames))
    return load(path)


@pytest.mark.parametrize("hop", [0.003, 0.01, 0.0116, 0.05])
@pytest.mark.parametrize("fault", FALSE)
def test_false_phases_give_way_to_the_frequencies(tmp_path, suffix, hop, fault):
    times = np.arange(0, 2, hop)
    hz, true = 430 + 20 * times, 2 * np.pi * (430 * times + 10 * times**2) % (2 * np.pi)
    right = foreign(tmp_path / f"a{suffix}", times, hz, true)
    assert np.array_equal(right.partials[0].phases, true)
    with pytest.warns(AdditiveWarning, match=f"a{suffix}: its phases contradict its frequencies"):
        model = foreign(tmp_path / f"a{suffix}", times, hz, FALSE[fault](true))
    assert np.allclose(model.synthesize(), right.synthesize(), atol=1e-3)


def test_a_constant_is_false_even_where_it_nearly_fits(tmp_path, suffix):
    times = np.arange(50) * 0.01
    assert foreign(tmp_path / f"a{suffix}", times, np.full(50, 400), np.ones(50)).partials[0].phases is not None
    with pytest.warns(AdditiveWarning, match="contradict"):
        assert foreign(tmp_path / f"a{suffix}", times, np.full(50, 405), np.ones(50)).partials[0].phases is None


@pytest.mark.parametrize("hop", [0.02, 0.05, 0.09, 1 / 6])
def test_the_true_phases_of_a_vibrato_stay_over_long_hops(tmp_path, suffix, hop):
    times = np.arange(0, 3, hop)
    hz, true = 3000 + 150 * np.cos(12 * np.pi * times), 2 * np.pi * 3000 * times + 25 * np.sin(12 * np.pi * times)
    assert np.array_equal(foreign(tmp_path / f"a{suffix}", times, hz, true).partials[0].phases, true)


def test_phases_that_were_saved_on_purpose_stay_in_sdif(tmp_path):
    partial = Partial(np.arange(50) * 0.01, np.full(50, 440), np.ones(50), np.ones(50))
    Model.from_partials([partial], 8000).save(tmp_path / "a.sdif")
    assert load(tmp_path / "a.sdif").partials[0].phases.tolist() == [1] * 50


def test_roughly_measured_phases_stay_over_long_hops(tmp_path, suffix):
    times = np.arange(100) * 0.05
    rough = 2 * np.pi * (433 * times + 0.14 * (np.arange(100) % 2))
    assert foreign(tmp_path / f"a{suffix}", times, np.full(100, 433), rough).partials[0].phases is not None
