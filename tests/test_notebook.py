import base64
import io
import re

import numpy as np
import pandas
import pytest
import soundfile
from matplotlib.image import imread
from signals import snr, voice

from additive import Model, Partial, analyze, find_sources

RATE = 8000


def embedded(model, kind):
    return io.BytesIO(base64.b64decode(re.search(f'src="data:{kind};base64,([^"]+)"', model._repr_html_())[1]))


def chord(source=None):
    partials = [Partial([0, 1], [hz, hz], [0.1, 0.05], source=source) for hz in (220, 440, 660, 277, 554, 831)]
    return Model.from_partials(partials, RATE)


@pytest.mark.parametrize("turned", [False, True])
def test_a_model_shows_its_picture_and_plays(turned):
    audio = voice(rate=RATE)[:, None] * [1, 0.5]
    model = analyze(audio.T if turned else audio, RATE)
    sound, rate = soundfile.read(embedded(model, "audio/flac"))
    assert rate == RATE and snr(audio, sound) > 30
    empty = Model.from_partials([], RATE, RATE)
    coloured, bare = (np.ptp(imread(embedded(m, "image/png"))[..., :3], axis=2) > 0.3 for m in (model, empty))
    assert coloured[:, 100:700].any(axis=0).all() and not bare[:, 100:700].any()


def test_a_long_loud_model_plays_its_opening_unclipped():
    model = Model.from_partials([Partial([0, 3600], [440, 440], [4, 4])], RATE)
    sound = soundfile.read(embedded(model, "audio/flac"))[0]
    assert snr(np.cos(2 * np.pi * 440 * np.arange(30 * RATE) / RATE), sound) > 60
    assert "first 30 s" in model._repr_html_()


def test_partials_and_notes_go_into_a_data_frame():
    partials, notes = pandas.DataFrame(chord("choir").partials.table()), pandas.DataFrame(chord().notes().table())
    row = {"start": 0, "end": 1, "frequency": 440, "amplitude": 0.1, "breakpoints": 2, "source": "choir", "duration": 1}
    assert len(partials) == 6 and partials.iloc[1][list(row)].to_dict() == pytest.approx(row)
    assert notes[["note", "partials"]].values.tolist() == [["A3", 3], ["C#4", 3]]
    assert notes["pitch"].tolist() == pytest.approx([220, 277], abs=0.1)
    assert find_sources(voice(rate=RATE), RATE)["lead"].notes.table()["note"].tolist() == ["A3"]


def test_they_print_as_short_tables():
    assert [line.split()[4] for line in str(chord().notes()[1:]).splitlines()[1:-1]] == ["C#4"]
    lines = str(chord().merge(*[chord()] * 199).partials).splitlines()
    assert len(lines) == 23 and lines[-1] == "[1,200 partials]"
    assert lines[-2].split()[:-1] == ["1199", "0.000", "1.000", "831.0", "0.1", "2", "1.000"]


def test_names_stay_text():
    page = chord("<script>").partials._repr_html_()
    assert "<td>&lt;script&gt;</td>" in page and "<script>" not in page


def test_an_empty_model_prints_too():
    model = Model.from_partials([], RATE)
    assert (str(model.partials), str(model.notes())) == ("[0 partials]", "[0 notes]")
    assert pandas.DataFrame(model.notes().table()).empty and "0 partials" in model._repr_html_()
