"""A compact model in each format: small and exact in .npz, refused when damaged, and as much as fits in the others."""

import io
import tracemalloc
import zipfile
from functools import cache

import numpy as np
import pytest
import soundfile
from signals import DATA, FIXTURES, band_db, compact, level_db, noise, same_breakpoints, snr, string

import additive
from additive.io.partials.packing import Unpacker, pack_arrays

PACKED = ["packed_partials", "packed_noise", "packed_transients"]


@cache
def random_model(seed):
    """A few struck notes under hiss, at some rate and level, in some channels."""
    rng = np.random.default_rng(seed)
    rate, channels = int(rng.choice([8000, 11025, 22050, 48000])), int(rng.integers(1, 4))
    sound = 0.001 * noise((round(0.6 * rate), channels), seed)
    for start in (0.1, 0.35):
        note = string(rng.uniform(80, 400), start, 0.55, 0.6, rate=rate)
        note[round(start * rate) :][: rate // 200] += 0.2 * noise(rate // 200, seed)
        sound += note[:, None] * rng.uniform(-1, 1, channels)
    return compact(sound * 10 ** rng.uniform(-4, 2), rate)


def assert_same(model, again):
    assert same_breakpoints(model, again) and all(map(np.array_equal, model.noise or (), again.noise or ()))
    assert np.array_equal(model.synthesize(), again.synthesize())
    assert np.array_equal(model.stretch(2).synthesize(), again.stretch(2).synthesize())


@pytest.mark.parametrize("name", ["flute", "piano", "quartet", "song"])
def test_the_file_is_a_fifth_of_the_flac_or_less(tmp_path, name):
    model = compact(*additive.read_audio(DATA / f"{name}.flac"))
    model.save(tmp_path / "m.npz")
    assert (tmp_path / "m.npz").stat().st_size < (DATA / f"{name}.flac").stat().st_size / 5


@pytest.mark.parametrize("seed", range(8))
def test_any_analysis_is_packed_and_comes_back_exactly(tmp_path, seed):
    (model := random_model(seed)).save(path := tmp_path / "m.npz")
    assert set(PACKED) < set(np.load(path))
    assert_same(model, additive.load(path))


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.stretch(1.7),
        lambda model: model.transpose(3, keep_formants=True),
        lambda model: model.select(time=(0.2, 0.4), gain_db=-4),
        lambda model: model.select(part="transients"),
        lambda model: model.merge(random_model(5).select(part="transients"), model.shift(20)),
    ],
)
def test_a_changed_model_comes_back_exactly(tmp_path, change):
    (model := change(random_model(5))).save(tmp_path / "m.npz")
    assert_same(model, additive.load(tmp_path / "m.npz"))


def test_long_silence_comes_back(tmp_path):
    model = compact(np.pad(0.1 * noise(800), (0, 8000 * 400)), 8000)
    model.save(tmp_path / "m.npz")
    assert np.array_equal(additive.load(tmp_path / "m.npz").noise.powers, model.noise.powers)


def test_a_model_that_needs_nothing_new_is_still_version_1(tmp_path):
    additive.analyze(string(220, 0, 1, 0.2), 44100).save(tmp_path / "m.npz")
    assert np.load(tmp_path / "m.npz")["additive_version"] == 1


def test_version_2_opens_whole():
    model = additive.load(FIXTURES / "model_v2.npz")
    assert snr(np.load(FIXTURES / "model_v2_sound.npy").astype(float), model.synthesize(noise=False)) > 90
    assert [round(transient.time, 2) for transient in model.transients] == [0.1]
    assert level_db(model.synthesize(sines=False)[2400:]) == pytest.approx(-48.1, abs=0.5)


def test_any_whole_numbers_come_back_from_their_bytes():
    rng = np.random.default_rng(0)
    arrays = [rng.integers(-(2**bits), 2**bits, rng.integers(300)) for bits in (0, 3, 7, 8, 20, 61) for _ in range(5)]
    unpacker = Unpacker(data := pack_arrays(arrays), len(data))
    assert all(np.array_equal(unpacker.read(), values) for values in arrays)


def opened_or_refused(path):
    """Whatever the file holds, it gives a model or a clear error, and takes little memory."""
    tracemalloc.start()
    try:
        model = additive.load(path)
    except additive.InputError as error:
        assert str(error).startswith(f"{path}: ") and len(str(error)) > len(str(path)) + 15
        return None
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 50e6
    with np.errstate(all="ignore"):
        assert len(model.synthesize()) == model.length
    return model


def test_a_cut_or_a_flipped_bit_never_gives_another_sound(tmp_path):
    (model := random_model(1)).save(path := tmp_path / "m.npz")
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for place in rng.integers(len(whole), size=150).tolist():
        path.write_bytes(whole[:place])
        assert opened_or_refused(path) is None
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << int(rng.integers(8))]) + whole[place + 1 :])
        if again := opened_or_refused(path):
            assert np.array_equal(again.synthesize(), model.synthesize()), place


def numbers_in(data):
    unpacker, arrays = Unpacker(data, 1 << 20), []
    while True:
        try:
            arrays.append(unpacker.read())
        except ValueError:
            return arrays


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PACKED)
def test_wrong_numbers_under_a_right_checksum_open_or_are_refused(tmp_path, name):
    random_model(1).save(path := tmp_path / "m.npz")
    stored, rng, refused = dict(np.load(path)), np.random.default_rng(0), 0
    for index, values in enumerate(arrays := numbers_in(stored[name])):
        changes = [values[:-1], np.append(values, 1)]
        for extreme in (0, -1, 127, 70_000, 2**31, 2**61, -(2**61)) if len(values) else ():
            changes += [np.where(np.arange(len(values)) == rng.integers(len(values)), extreme, values)]
        for changed in changes:
            np.savez(path, **stored | {name: pack_arrays([*arrays[:index], changed, *arrays[index + 1 :]])})
            refused += opened_or_refused(path) is None
    assert refused > len(arrays)


@pytest.mark.parametrize("name", PACKED)
def test_a_small_file_cannot_unpack_to_a_large_one(tmp_path, name):
    random_model(1).save(path := tmp_path / "m.npz")
    huge = pack_arrays([np.array([1, 1][: 1 + (name != PACKED[2])]), np.ones(20_000_000, np.int8)])
    np.savez_compressed(path, **dict(np.load(path)) | {name: np.trim_zeros(huge, "b")})
    assert path.stat().st_size < 50_000 and opened_or_refused(path) is None


@pytest.mark.parametrize(
    ("name", "arrays", "words"),
    [
        ("packed_transients", [[1], [0] * 8, [8000, 13, 33]], "odd number of bins"),
        ("packed_transients", [[1], [0] * 8, [1000, 64, 2048]], "too long"),
        ("packed_noise", [[1, 128], [0, 2**40], [], [], [0], []], "noise part is inconsistent"),
        ("packed_noise", [[1, 4000], [1] * 5001, [], [], [0] * 5000, []], "noise part is inconsistent"),
    ],
)
def test_a_part_that_could_not_be_played_is_refused(tmp_path, name, arrays, words):
    compact(0.1 * noise(2000), 8000).save(path := tmp_path / "m.npz")
    np.savez(path, **dict(np.load(path)) | {name: pack_arrays(map(np.array, arrays))})
    with pytest.raises(additive.InputError, match=words):
        additive.load(path)


def test_a_part_whose_name_is_damaged_is_not_passed_over(tmp_path):
    random_model(1).save(path := tmp_path / "m.npz")
    head, _, tail = path.read_bytes().rpartition(b"packed_noise")
    path.write_bytes(head + b"packed_noisy" + tail)
    assert zipfile.is_zipfile(io.BytesIO(path.read_bytes())) and opened_or_refused(path) is None


@pytest.fixture(scope="module")
def flute():
    sound, rate = soundfile.read(DATA / "flute.flac", 60000)
    sound[20000:20200] += 0.3 * noise(200)
    return compact(sound + 0.002 * noise(len(sound)), rate)


@pytest.mark.parametrize(
    ("suffix", "dropped"),
    [
        (".ats", "the transients;"),
        (".sdif", "the noise that lies away from the partials, the transients;"),
        (".csv", "the noise part, the transients;"),
        (".txt", "phases, the noise part, the transients;"),
    ],
)
def test_other_formats_keep_the_partials_and_name_what_they_drop(tmp_path, flute, suffix, dropped):
    with pytest.warns(additive.AdditiveWarning, match=f"this format drops {dropped}"):
        flute.save(tmp_path / f"m{suffix}")
    sines, again = flute.synthesize(noise=False, transients=False), additive.load(tmp_path / f"m{suffix}")
    played = again.synthesize(noise=False)
    assert level_db(played) == pytest.approx(level_db(sines), abs=0.3)
    assert suffix == ".txt" or snr(sines[:50000], played[:50000]) > 30


@pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
@pytest.mark.parametrize(("suffix", "band"), [(".ats", (300, 15000)), (".sdif", (500, 2000))])
def test_ats_and_sdif_carry_the_noise(tmp_path, flute, suffix, band):
    flute.save(tmp_path / f"m{suffix}")
    own, again = (m.synthesize(sines=False, transients=False) for m in (flute, additive.load(tmp_path / f"m{suffix}")))
    assert band_db(again, *band, flute.rate) == pytest.approx(band_db(own, *band, flute.rate), abs=3)
