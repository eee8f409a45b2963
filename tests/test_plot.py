import numpy as np
import pytest
from matplotlib.figure import Figure
from signals import RATE, voice

from additive import InputError, Model, Partial, analyze, plot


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
    colours = {f: line.get_color() for line in ax.lines for f in line.get_ydata()[np.isfinite(line.get_xdata())]}
    low, high = ({colours[f] for f in note} for note in (hz[:3], hz[3:6]))
    assert len(low) == len(high) == 1 and low != high
    assert colours[1500] == "grey"


def test_what_is_drawn_is_bounded(monkeypatch):
    monkeypatch.setattr(plot, "MAX_DRAWN", 500)
    ax = analyze(voice(), RATE).plot(Figure().subplots())
    assert 500 <= sum(len(line.get_xdata()) for line in ax.lines) <= 1500
