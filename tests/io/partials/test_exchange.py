import struct
import warnings

import numpy as np
import pytest
from signals import FIXTURES, RATE, noise, same_breakpoints, snr, voice

import additive
from additive import AdditiveWarning, InputError, Model, Partial, analyze, load

pytestmark = pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
HOSTILE = '=cmd|"x", é\t<b>'


def irregular():
    partials = [
        Partial([0.01, 0.0213, 0.05], [440, 441.5, 439], [0, 0.5, 0], [0, 1, 2], source=HOSTILE),
        Partial([0.0, 0.04], [880.25, 870], [0.25, 0.125], [3, -1]),
    ]
    return Model.from_partials(partials, 48000, 3000)


def frame(signature, time, rows, code=4, stream=0, size=None):
    data = np.array(rows, ">f4" if code in (4, 32) else ">f8").tobytes()
    matrix = (
        struct.pack(">4siii", signature, code, len(rows), len(rows[0]) if rows else 4) + data + bytes(-len(data) % 8)
    )
    return struct.pack(">4sidii", signature, size or 16 + len(matrix), time, stream, 1) + matrix


def sdif(tmp_path, *frames):
    (tmp_path / "a.sdif").write_bytes(struct.pack(">4siii", b"SDIF", 8, 3, 1) + b"".join(frames))
    return load(tmp_path / "a.sdif")


@pytest.mark.parametrize("stereo", [False, True])
def test_an_analysis_survives_sdif_as_1trc(tmp_path, stereo):
    model = analyze(voice(seconds=0.3)[:, None] * [1, 0.5] if stereo else voice(seconds=0.3), 32000)
    model.save(tmp_path / "a.sdif")
    again = load(tmp_path / "a.sdif")
    assert same_breakpoints(model, again)
    assert (again.rate, again.length) == (32000, model.length)
    assert b"RBEP" not in (tmp_path / "a.sdif").read_bytes()


def test_indices_start_at_one(tmp_path):
    Model.from_partials([Partial([0], [440], [0.5], [1])], RATE).save(tmp_path / "a.sdif")
    assert (tmp_path / "a.sdif").read_bytes().endswith(frame(b"1TRC", 0, [[1, 440, 0.5, 1]], 8))


@pytest.mark.parametrize("signature", [b"RBEP", b"RBEL"])
def test_loris_types_are_declared_before_they_are_used(tmp_path, signature):
    on_a_grid = [Partial([0, 1], [440, 440], [1, 1], source="bell")]
    unlabelled = [Partial(p.times, p.frequencies, p.amplitudes) for p in irregular().partials]
    Model.from_partials(unlabelled if signature == b"RBEP" else on_a_grid, RATE).save(tmp_path / "a.sdif")
    data = (tmp_path / "a.sdif").read_bytes()
    places = [data.index(text) for text in (b"1TYP", b"1MTD " + signature, b"1FTD " + signature, signature + b"\0")]
    assert places == sorted(places)


@pytest.mark.parametrize("suffix", [".npz", ".sdif", ".csv"])
def test_irregular_labelled_partials_survive(tmp_path, suffix):
    irregular().save(tmp_path / f"a{suffix}")
    again = load(tmp_path / f"a{suffix}")
    assert same_breakpoints(irregular(), again)
    assert [partial.source for partial in again.partials] == [HOSTILE, None]


@pytest.mark.parametrize("suffix", [".npz", ".sdif", ".ats", ".csv", ".txt"])
def test_models_with_no_partials_or_no_phases(tmp_path, suffix):
    for partials in ([], [Partial([0, 0.1], [440, 660], [0.5, 0])]):
        model = Model.from_partials(partials, RATE)
        model.save(tmp_path / f"a{suffix}")
        assert np.allclose(model.synthesize(), load(tmp_path / f"a{suffix}").synthesize(), atol=1e-5)


def test_stereo_csv_and_formulas(tmp_path):
    model = analyze(voice(seconds=0.1)[:, None] * [1, -0.5], RATE)
    model.save(tmp_path / "a.csv")
    assert snr(model.synthesize(), load(tmp_path / "a.csv").synthesize()[: model.length]) > 80
    irregular().save(tmp_path / "a.csv")
    assert "\"'=cmd" in (tmp_path / "a.csv").read_text()


def test_a_format_says_what_it_drops(tmp_path):
    model = analyze(noise((2000, 2)), RATE, noise_part=True)
    with pytest.warns(AdditiveWarning, match="drops phases, separate channels, the noise part"):
        model.save(tmp_path / "a.txt")
    with warnings.catch_warnings(action="error"):
        model.save(tmp_path / "a.npz")
    assert np.array_equal(model.synthesize(), load(tmp_path / "a.npz").synthesize())


def test_format_version_1_still_opens():
    model = load(FIXTURES / "model_v1.npz")
    assert (model.rate, model.length, model.channels, model.sources) == (8000, 2400, 2, ("bell",))
    assert model.partials[-1].frequencies.tolist() == [880, 870]
    assert snr(np.load(FIXTURES / "model_v1_sound.npy").astype(float), model.synthesize(noise=False)) > 80
    assert (model.synthesize() != model.synthesize(noise=False)).any()


@pytest.mark.parametrize("signature", [b"1TRC", b"1HRM"])
def test_an_index_that_returns_is_a_new_track(tmp_path, signature):
    frames = [
        frame(signature, 0.1 * n, rows, 32) for n, rows in enumerate([[[1, 440, 0.5, 1]], [], [[1, 660, 0.5, 1]]])
    ]
    assert [p.frequencies.tolist() for p in sdif(tmp_path, *frames).partials] == [[440], [660]]


def test_loris_files(tmp_path):
    model = sdif(
        tmp_path,
        frame(b"RBEL", 0, [[0, 7], [1, 0]], 8),
        frame(b"RBEP", 0.0, [[0, 440, 0.5, 1, 0.2, 0.001]], 8, size=40),  # Loris declares too small a size
        frame(b"RBEP", 0.1, [[1, 99, 0.5, 1, 0, 0]], 8),
        frame(b"RBEP", 0.2, [[0, 441, 0.5, 1, 0, 0.002]], 8),
    )
    assert model.partials[0].times == pytest.approx([0.001, 0.202])
    assert [p.source for p in model.partials] == ["7", None]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (frame(b"1TRC", 0, [[1, 440, 0.5, 0]])[:-9], "cut off"),
        (frame(b"1TRC", 0, [])[:-8] + struct.pack(">ii", 2**31 - 1, 2**31 - 1), "declares 2147483647"),
        (frame(b"1TRC", 1e12, [[1, 440, 0.5, 0]]), "time"),
        (frame(b"1TRC", 0, [[1e30, 440, 0.5, 0]]), "index"),
        (frame(b"1TRC", 0, [[1, np.nan, 0.5, 0]]), "frequency nan"),
        (frame(b"1FQ0", 0, [[440]]), "no partials"),
    ],
)
def test_bad_sdif(tmp_path, data, words):
    with pytest.raises(InputError, match=f"a.sdif: .*{words}"):
        sdif(tmp_path, data)


BY_FRAME = (
    "par-text-frame-format\npoint-type index frequency amplitude\nframe-count 2\nframe-data\n"
    "0.0 2 1 880.5 0.25 0 440 0.5\n0.1 1 0 441 0.5\n"
)
BY_PARTIAL = (
    "par-text-partials-format\npartials-data\n5 2 0 0.1\n0.0 440 0.5 0.1 441 0.5\n1 0 0 0\n\n0 1 0 0\n0 880.5 0.25\n"
)
TABLE = "Partial;Time (s);FREQUENCY;Amplitude\n0;0.1;441;0.5\n;;;\n1;0;880.5;0.25\n0;0.0;440;0.5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("saved", [str, lambda text: text.replace("\n", "\r\n\r\n").replace(".", ",")])
@pytest.mark.parametrize(("name", "text"), [("a.txt", BY_FRAME), ("a.txt", BY_PARTIAL), ("a.CSV", TABLE)])
def test_text_as_people_save_it(tmp_path, name, text, saved, encoding):
    (tmp_path / name).write_bytes(saved(text).encode(encoding))
    found = [(p.times.tolist(), p.frequencies.tolist(), p.phases) for p in load(tmp_path / name).partials]
    assert found == [([0, 0.1], [440, 441], None), ([0], [880.5], None)]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.txt", BY_FRAME.replace("441", "4x1"), "line 6: .*'4x1'"),
        ("a.txt", BY_FRAME[:-5], "line 6: 1 points need 3"),
        ("a.txt", BY_FRAME.replace("count 2", "count 9"), "cut off"),
        ("a.txt", "shopping list", "not SPEAR text"),
        ("a.csv", TABLE.replace(".", ",").replace(";", ","), "line 2: .*semicolons"),
        ("a.csv", "a,b\n1,2", "header"),
    ],
)
def test_bad_text(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        load(tmp_path / name)


@pytest.mark.parametrize("suffix", [".npz", ".sdif", ".ats", ".csv", ".txt"])
def test_fuzzed_files_open_or_are_refused(tmp_path, suffix, rounds=400):
    path, rng, refused = tmp_path / f"a{suffix}", np.random.default_rng(1), 0
    irregular().merge(analyze(noise((300, 2)), RATE, max_partials=2, noise_part=True)).save(path)
    whole = path.read_bytes()
    for _ in range(rounds):
        data = bytearray(whole)
        for at in rng.integers(len(data), size=rng.integers(1, 4)):
            junk = [rng.bytes(1), b"\xff\xff\xff\x7f", b"\x7f\xff", b"\0\0", b"-", b"\n", b"e99", b'"', b","][
                rng.integers(9)
            ]
            data[at : at + rng.choice([len(junk), len(junk), 0, 9, 9999])] = junk
        path.write_bytes(data)
        try:
            model = load(path)
        except InputError:
            refused += 1
        else:
            assert model.duration > 5 or len(model.synthesize()) == model.length
    assert 0 < refused < rounds


def test_the_sample_rate_is_read_under_spears_name(tmp_path):
    Model.from_partials([Partial([0, 1], [440, 440], [0.5, 0.5])], 8000).save(tmp_path / "a.sdif")
    data = (tmp_path / "a.sdif").read_bytes().replace(b"SampleRate\t8000\nAdditive", b"SamplingRate\t9000\nAdditi")
    (tmp_path / "a.sdif").write_bytes(data)
    assert load(tmp_path / "a.sdif").rate == 9000


@pytest.mark.parametrize("name", ["a;b", "a|b", "a\tb", "1;2;3", 'say "a", b; c', "violin 1 2"])
@pytest.mark.parametrize("channels", [1, 2])
def test_our_csv_reads_back_whatever_a_source_is_called(tmp_path, name, channels):
    partial = additive.Partial([0, 0.5, 1], [440, 441.5, 440], np.full((3, channels), 0.25), source=name)
    additive.Model.from_partials([partial], 44100).save(tmp_path / "a.csv")
    (loaded,) = additive.load(tmp_path / "a.csv").partials
    assert (loaded.source, loaded.frequencies.tolist()) == (name, [440, 441.5, 440])
