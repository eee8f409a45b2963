import mido
import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure
from signals import RATE, clock, noise, same_breakpoints, snr, string, voice

import additive
from additive import InputError, Model, Partial, Peaks, analyze, find_peaks, track_peaks
from additive.tracking import tables

TIMES = np.arange(20, 120) * 0.01


def two_glides(times):
    """Frequencies, amplitudes and true phases."""
    starts, times = np.array([300.0, 800.0]), times[:, None]
    return starts * (1 + 0.1 * times), np.full((len(times), 2), 0.2), 2 * np.pi * starts * (times + 0.05 * times**2)


@pytest.mark.parametrize(
    "seconds, rate, finding, tracking",
    [
        (7, 8000, {}, {}),
        (0.1, RATE, {"max_partials": 12}, {"matcher": "networkx"}),
        (1, 48000, {"window": "blackman", "hop_duration": 0.01, "floor_db": -40}, {"min_duration": 0.05}),
    ],
)
def test_the_two_stages_are_the_analysis(seconds, rate, finding, tracking):
    audio = voice(seconds=seconds, rate=rate) + 0.01 * noise(round(seconds * rate))
    whole = analyze(audio, rate, window_duration=0.04, refine=False, **finding, **tracking)
    chained = track_peaks(find_peaks(audio, rate, window_duration=0.04, **finding), **tracking)
    assert same_breakpoints(whole, chained) and chained.length == len(audio)


def test_peaks_hold_a_tones_frequency_amplitude_and_phase():
    peaks = find_peaks(0.4 * np.cos(2 * np.pi * 1234.5 * clock(0.5) + 1), RATE, max_partials=3, floor_db=-30)
    assert peaks.frequencies[40] == pytest.approx([1234.5, 0, 0], abs=0.05)
    assert peaks.amplitudes[40] == pytest.approx([0.4, 0, 0], abs=0.001)
    assert np.cos(peaks.phases[40, 0] - 2 * np.pi * 1234.5 * peaks.times[40] - 1) > 0.9999


def test_the_order_within_frames_and_the_blocks_do_not_matter(monkeypatch):
    peaks = find_peaks(voice() + 0.01 * noise(RATE), RATE, max_partials=30)
    order = np.random.default_rng(0).random(peaks.frequencies.shape).argsort(axis=1)
    mixed = (np.take_along_axis(values, order, 1) for values in (peaks.frequencies, peaks.amplitudes, peaks.phases))
    expected = track_peaks(peaks)
    monkeypatch.setattr(tables, "BLOCK_FRAMES", 7)
    assert same_breakpoints(expected, track_peaks(Peaks(peaks.times, *mixed, window_duration=peaks.window_duration)))


def test_ragged_frames_without_phases_are_tracked():
    hz = [[800, 300] if 0.5 < time < 0.9 else [300] for time in TIMES]
    model = track_peaks(Peaks(TIMES, hz, [[0.2] * len(frame) for frame in hz], rate=16000))
    assert model.partials.table()["frequency"] == pytest.approx([300, 800])
    assert model.partials.table()["start"] == pytest.approx([0.2, 0.5])
    assert model.partials[0].phases is None and model.rate == 16000


def test_uneven_times_keep_their_phases_across_a_gap():
    times = np.cumsum(np.random.default_rng(1).uniform(0.004, 0.012, 150))
    hz, amplitudes, phases = two_glides(times)
    amplitudes[60:62, 1] = 0
    model, t = track_peaks(Peaks(times, hz, amplitudes, phases, 8000)), clock(1.1, 8000)
    assert len(model.partials) == 2
    assert snr(0.2 * np.cos(two_glides(t)[2]).sum(axis=1)[400:], model.synthesize()[400 : len(t)]) > 50


def test_a_pause_between_frames_ends_the_tracks():
    times = np.append(TIMES, TIMES + 60)
    table = track_peaks(Peaks(times, np.full((200, 1), 440), np.ones((200, 1)))).partials.table()
    assert table["start"] == pytest.approx([0.2, 60.19]) and table["end"] == pytest.approx([1.2, 61.19])


@pytest.mark.parametrize(
    "peaks",
    [
        Peaks([], [], []),
        Peaks([0, 1], [[], []], [[], []]),
        Peaks(TIMES, *np.zeros((3, 100, 4))),
        Peaks([1], [[9]], [[1]]),
    ],
)
def test_next_to_no_peaks_give_no_partials(peaks):
    assert not track_peaks(peaks).partials and not track_peaks(peaks).synthesize().any()
    assert "peak" in repr(peaks) and peaks.plot(Figure().subplots()).collections


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (([0, 1], [[1], [1]], [[1, 1], [1, 1]]), r"frequencies \(2, 1\), amplitudes \(2, 2\)"),
        (([0, 1, 2], [[1], [1]], [[1], [1]]), r"times \(3,\)"),
        (([0, 1], [1, 1], [1, 1]), r"must be \(2, peaks\)"),
        (([0, 1], [[1, 2], [1]], [[1], [1, 2]]), "unlike numbers of peaks"),
        (([0, 1, 1], [[1]] * 3, [[1]] * 3), "must rise, but go from 1 to 1 s at frame 2"),
        (([0, np.nan], [[1]] * 2, [[1]] * 2), "times holds nan"),
        (([0, 1], [[1], [-5]], [[1], [1]]), r"frequencies\[1, 0\] is -5"),
        (([0, 1], [[1], [np.nan]], [[1], [1]]), r"frequencies\[1, 0\] is nan"),
        (([0], [[1]], [[-20]]), "linear"),
        (([0], [[1]], [[1]], [[np.nan]]), "phases=None"),
        (([0], [["a"]], [[1]]), "real numbers"),
        (([0], [[1]], [[1]], None, 0), "sample rate"),
    ],
)
def test_bad_peaks_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Peaks(*arguments)


def test_the_stages_refuse_what_they_cannot_take():
    crowded = Peaks([0], [np.arange(2001)], np.ones((1, 2001)))
    for job, cause in (
        (lambda: find_peaks(np.zeros((999, 2)), RATE), "2 channels"),
        (lambda: find_peaks(np.zeros(999), RATE, window_duration=None), "window_duration"),
        (lambda: track_peaks(np.zeros(3)), "additive.Peaks"),
        (lambda: track_peaks(crowded), "2001 peaks"),
        (lambda: track_peaks(crowded, matcher="greedy"), "networkx"),
        (lambda: track_peaks(Peaks([0, 1e9], [[1]] * 2, [[1]] * 2)), "must be seconds"),
        (lambda: crowded.replace(amplitudes=[1, 2]), "one row"),
    ):
        with pytest.raises(InputError, match=cause):
            job()


def test_peaks_print_plot_and_go_into_a_frame():
    peaks = Peaks(TIMES, *two_glides(TIMES))
    assert "200 peaks in 100 frames, 0.200 to 1.190 s" in repr(peaks) and "306.0" in peaks._repr_html_()
    frame = pandas.DataFrame(peaks.table())
    assert frame.shape == (200, 6) and frame.frequency[1] == pytest.approx(816)
    dots = peaks.plot(Figure().subplots(), audio=voice()).collections[-1].get_offsets()
    assert sorted(map(tuple, dots.tolist())) == sorted(zip(frame.time, frame.frequency, strict=True))


def test_partials_in_columns_are_what_the_oscillators_play():
    model = analyze(voice(seconds=0.4), RATE, max_partials=12)
    samples = np.arange(1000, 16000, 37)
    table = model.at(samples / RATE)
    assert table.amplitudes.shape == (len(samples), len(model.partials))
    assert snr(model.synthesize()[samples], np.sum(table.amplitudes * np.cos(table.phases), axis=1)) > 70


def test_a_column_is_silent_outside_its_partials_life():
    partials = [Partial([1, 2], [100, 200], [[3, 4], [3, 4]]), Partial([0.5], [50], [[1, 1]])]
    table = Model.from_partials(partials, 8000).at([0.5, 1, 1.5, 2, 2.5])
    assert table.frequencies.T.tolist() == [[0, 100, 150, 200, 0], [50, 0, 0, 0, 0]]
    assert table.amplitudes[:, 0] == pytest.approx(np.array([0, 1, 1, 1, 0]) * 12.5**0.5) and table.phases is None
    empty = Model.from_partials([], 8000)
    assert empty.at([1]).frequencies.shape == (1, 0) and not empty.harmonics([1])[1].any()
    with pytest.raises(InputError, match="fewer"):
        Model.from_partials(partials * 500, 8000).at(np.arange(200_000))


def test_harmonics_follow_the_strongest_note():
    low = string(147, 0.1, 1.5, 2, stiffness=4e-4, decay=99, amplitude=0.1, harmonics=range(1, 15))
    model = analyze(low + string(523, 0.8, 1.2, 2, decay=99, amplitude=0.4), RATE)
    pitch, amplitudes = model.harmonics([0.02, 0.5, 1.0, 1.4, 1.9], count=16)
    assert pitch == pytest.approx([0, 147, 523, 147, 0], rel=0.003)
    assert amplitudes[1] == pytest.approx([0.1 / h * (h < 15) for h in range(1, 17)], abs=0.002)
    assert amplitudes[2, :2] == pytest.approx([0.4, 0.2], abs=0.015) and not amplitudes[[0, 4]].any()
    for table in (model.partials.table(), model.notes().table()):
        assert table["duration"] == pytest.approx(table["end"] - table["start"])


def test_any_list_of_notes_saves_as_midi(tmp_path):
    notes = analyze(string(220, 0.1, 0.5, 1) + string(330, 0.5, 0.9, 1), RATE).notes()
    additive.write_midi(tmp_path / "a.mid", {"low": notes[:1], "high": (note for note in notes[1:])})
    tracks = mido.MidiFile(tmp_path / "a.mid").tracks
    assert {t.name: [m.note for m in t if m.type == "note_on"] for t in tracks} == {"low": [57], "high": [64]}
    with pytest.raises(InputError, match="holds a float"):
        additive.write_midi(tmp_path / "b.mid", [440.0])


def test_convert_changes_partials_from_sdif_to_sdif(cli):
    for name, hz in (("a", 200), ("b", 800)):
        Model.from_partials([Partial([0, 1], [hz * n] * 2, [0.2 / n] * 2) for n in (1, 2, 3)], RATE).save(
            f"{name}.sdif"
        )
    cli("convert", "a.sdif", "-o", "c.sdif", "--stretch", 2, "--transpose", 12, "--select-frequency", ":500")
    table = additive.load("c.sdif").partials.table()
    assert table["frequency"] == pytest.approx([400, 800]) and table["end"] == pytest.approx(2, abs=0.01)
    cli("convert", "a.sdif", "d.sdif", "--morph", "b.sdif")
    assert additive.load("d.sdif").partials.table()["frequency"] == pytest.approx([400, 800, 1200], rel=0.001)
    cli("convert", "a.sdif", "b.sdif", "--morph", "b.sdif", status=1)
