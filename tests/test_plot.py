import numpy as np
import pytest
from matplotlib.figure import Figure
from signals import RATE, voice

from additive import InputError, Model, Partial, analyze, plot


def drawn_hz(line):
    """Return the frequencies of a line's vertices, without those that only break it."""
    return line.get_ydata()[np.isfinite(line.get_xdata())]


@pytest.mark.parametrize("scale", ["log", "linear"])
def test_partials_are_drawn_where_they_are(scale):
    ax = analyze(voice(vibrato_cents=0), RATE, floor_db=-25).plot(Figure().subplots(), audio=voice(), scale=scale)
    hz = np.concatenate([line.get_ydata()[np.abs(line.get_xdata() - 0.5) < 0.3] for line in ax.lines])
    assert set(np.rint(hz / 10)) == {22 * h for h in range(1, 11)}
    assert ax.get_yscale() == scale


def test_source_names_stay_text(tmp_path):
    model = Model.from_partials([Partial([0, 1], [440, 440], [1, 1], source=r"$\bad{<b>$")], RATE)
    ax = model.plot(Figure().subplots(), color="source")
    ax.figure.savefig(tmp_path / "a.png")
    assert ax.get_legend().get_texts()[0].get_text() == r"$\bad{<b>$"
    assert "&lt;b&gt;" in model._repr_html_()
    with pytest.raises(InputError, match="level, source"):
        model.plot(ax, color="red")


def test_each_note_has_a_colour_and_the_rest_is_grey():
    hz = [220, 440, 660, 277, 554, 831, 1500]
    partials = [Partial([0, 0.02 if f == 1500 else 1], [f, f], [0.1, 0.1]) for f in hz]
    ax = Model.from_partials(partials, RATE).plot(Figure().subplots(), color="note")
    colours = {f: line.get_color() for line in ax.lines for f in drawn_hz(line)}
    low, high = ({colours[f] for f in note} for note in (hz[:3], hz[3:6]))
    assert len(low) == len(high) == 1 and low != high
    assert colours[1500] == "grey"


def test_the_coloured_notes_are_the_models_own():
    # The last partial jitters too much to be a harmonic, but would pass for one once it is smoothed for drawing.
    times = np.arange(0, 1, 0.005)
    steady = [np.full(len(times), hz) for hz in (220, 440, 660)]
    jittering = 880 * (1 - 0.03 * (-1) ** np.arange(len(times)))
    model = Model.from_partials([Partial(times, hz, np.full(len(times), 0.1)) for hz in (*steady, jittering)], 8000)
    assert [note.partials.tolist() for note in model.notes()] == [[0, 1, 2]]
    ax = model.plot(Figure().subplots(), color="note")
    assert {line.get_color() for line in ax.lines if (drawn_hz(line) > 800).any()} == {"grey"}


def test_what_is_drawn_is_bounded(monkeypatch):
    monkeypatch.setattr(plot, "MAX_DRAWN", 500)
    ax = analyze(voice(), RATE).plot(Figure().subplots())
    assert 500 <= sum(len(line.get_xdata()) for line in ax.lines) <= 1500


def test_many_equally_faint_partials_do_not_hide_a_loud_one(monkeypatch):
    monkeypatch.setattr(plot, "MAX_DRAWN", 10)
    faint = [Partial([0, 1], [hz, hz], [0.01, 0.01]) for hz in range(100, 130)]
    ax = Model.from_partials([*faint, Partial([0, 1], [1000, 1000], [0.5, 0.5])], RATE).plot(Figure().subplots())
    drawn = {hz for line in ax.lines for hz in drawn_hz(line)}
    assert 1000 in drawn and len(drawn) == 10
