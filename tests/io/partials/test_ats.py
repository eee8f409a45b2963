import tracemalloc

import numpy as np
import pytest
from signals import RATE, noise, snr, voice

from additive import AdditiveWarning, InputError, Model, Partial, analyze, load
from additive.io.partials import ats

pytestmark = pytest.mark.filterwarnings("error::additive.AdditiveWarning")
FRAMES, WINDOW = 51, 1765
TIMES = np.arange(FRAMES) * 0.01


def values_of(kind):
    """A steady tone, a slot that sounds twice, and noise from 920 to 1080 Hz with an rms of 0.1."""
    cells, energies = np.zeros((FRAMES, 2, 3)), np.zeros((FRAMES, 25))
    cells[:, 0, :2], cells[:, 1, :2] = (0.5, 440), (0, 5000)
    cells[10:20, 1, :2], cells[21:30, 1, :2], cells[40, 1, :2] = (0.25, 660), (0.125, 880), (1, 0)
    cells[..., 2] = (2 * np.pi * cells[..., 1] * TIMES[:, None] + 1) % (2 * np.pi)
    energies[:, 8] = 0.1**2 * WINDOW / 2
    table = np.column_stack([TIMES, cells[..., : 3 - kind % 2].reshape(FRAMES, -1), energies[:, : 25 * (kind > 2)]])
    return np.append([123, 44100, 441, WINDOW, 2, FRAMES, 0.5, 880, 0.5, kind], table)


def opened(tmp_path, data):
    (tmp_path / "a.ats").write_bytes(bytes(data))
    return load(tmp_path / "a.ats")


def saved(tmp_path, model):
    """Its header, and its rows."""
    model.save(tmp_path / "b.ats")
    values = np.fromfile(tmp_path / "b.ats", "<f8")
    return values[:10], values[10:].reshape(int(values[5]), -1)


@pytest.mark.parametrize("order", ["<f8", ">f8"])
@pytest.mark.parametrize("kind", [1, 2, 3, 4])
def test_every_type_opens_and_is_written_again(tmp_path, kind, order):
    model = opened(tmp_path, values_of(kind).astype(order))
    assert (model.rate, model.length) == (44100, 22050)
    assert [set(p.frequencies) for p in model.partials] == [{440}, {660}, {880}]
    assert model.partials[1].times[[0, -1]] == pytest.approx([0.09, 0.2])
    assert model.partials[2].amplitudes.tolist() == [0, *[0.125] * 9, 0]
    tones = model.synthesize(noise=False)
    assert snr(0.5 * np.cos(2 * np.pi * 440 * np.arange(3000) / 44100 + (kind in (2, 4))), tones[:3000]) > 60
    power = np.abs(np.fft.rfft(model.synthesize() - tones)) ** 2 * 2 / 22050**2
    assert power[850 // 2 : 1150 // 2].sum() == pytest.approx(0.01 * (kind > 2), rel=0.3)
    assert saved(tmp_path, model)[0][9] == kind
    assert snr(model.synthesize(), load(tmp_path / "b.ats").synthesize()) > 60


def test_an_analysis_keeps_its_waveform_and_the_level_of_its_noise(tmp_path, monkeypatch):
    monkeypatch.setattr(ats, "VALUES_PER_BLOCK", 5000)
    sound = voice(seconds=0.5)
    model = analyze(sound + 0.01 * np.random.default_rng(0).normal(size=len(sound)), RATE, noise_part=True)
    model.save(tmp_path / "a.ats")
    models = model, load(tmp_path / "a.ats")
    assert snr(*(m.synthesize(noise=False) for m in models)) > 30
    before, after = (np.std(m.synthesize() - m.synthesize(noise=False)) for m in models)
    assert after == pytest.approx(before, rel=0.1)


def test_slots_are_shared_in_order_of_frequency_and_never_glide_between_partials(tmp_path):
    spans = [(0, 0.3, 3000), (0.05, 0.1, 200), (0.2, 0.25, 300), (0.301, 0.302, 999)]
    model = Model.from_partials([Partial([a, b], [hz, hz], [0.5, 0.5]) for a, b, hz in spans], 8000)
    header, rows = saved(tmp_path, model)
    assert header.tolist() == [123, 8000, 80, 321, 2, 32, 0.5, 3000, 0.302, 1]
    assert rows[:, 2].tolist() == [0] * 4 + [200] * 8 + [0] * 7 + [300] * 8 + [0] * 5
    assert np.flatnonzero(rows[:, 1]).tolist() == [*range(5, 11), *range(20, 26)]


def test_channels_become_one_without_cancelling(tmp_path):
    partial = Partial([0, 0.1], [440, 440], [[0.1, 0.7]] * 2, [[np.pi + 1, 1]] * 2, source="bell")
    with pytest.warns(AdditiveWarning, match="drops separate channels, source names;"):
        rows = saved(tmp_path, Model.from_partials([partial], 8000))[1]
    assert rows[0].tolist() == pytest.approx([0, 0.5, 440, 1])


def test_noise_alone_survives(tmp_path):
    saved(tmp_path, analyze(noise(4000), RATE, noise_part=True, min_duration=1))
    assert load(tmp_path / "b.ats").synthesize().any()


def test_a_model_too_large_is_refused_before_it_is_written(tmp_path):
    with pytest.raises(InputError, match="over 4 GB"):
        saved(tmp_path, Model.from_partials([Partial([0, 80000], [440, 440], [1, 1])] * 100, 8000))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        (0, 124, "not an ATS file"),
        (1, np.nan, "sample rate is nan"),
        (1, 1e9, "rate"),
        (3, 0, "window is 0"),
        (4, 1e9, "cut off or damaged: .* 51 frames of 1000000000 partials"),
        (4, 1, "is damaged: .* 1 partials"),
        (4, -2, "partials is -2"),
        (5, 1e9, "cut off or damaged: .* 1000000000 frames"),
        (5, 50.5, "whole number"),
        (8, 80000, "promises 80000 s, but its frames end at 0.5"),
        (9, 5, "type is 5"),
        (10, 0.3, "times stop rising at frame 2"),
        (11, np.inf, "frame 1 holds the value inf"),
        (-1, -1, "energy -1"),
    ],
)
def test_a_false_value_is_refused_with_no_large_allocation(tmp_path, place, value, words):
    values = values_of(4)
    opened(tmp_path, values)
    values[place] = value
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"a.ats: .*{words}"):
            opened(tmp_path, values)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("size", [8, 79, 80, 80 + 8 * 32, -8, -1])
def test_a_cut_off_file_is_refused(tmp_path, size):
    with pytest.raises(InputError, match="is cut off"):
        opened(tmp_path, values_of(4).tobytes()[:size])
