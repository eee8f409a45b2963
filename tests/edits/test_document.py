import json

import pytest
from media import RATE, film
from signals import voice

from additive import InputError
from additive.edits.document import read_edits
from additive.edits.steps import Box
from additive.io.audio.reading import open_audio
from additive.runtime.recording import ArrayRecording


def test_edits_made_when_a_late_start_was_left_out_move_with_the_sound(tmp_path):
    def saved(length):
        step = {"selection": {"kind": "box", "start": 0.1, "stop": 0.4, "low": 100, "high": 900}, "gain_db": -6}
        recording = {"rate": RATE, "length": length, "channels": 1}
        (tmp_path / "a.json").write_text(json.dumps({"additive_edits": 1, "recording": recording, "steps": [step]}))
        return tmp_path / "a.json"

    with open_audio(film(tmp_path / "a.mkv", [voice(rate=RATE)], start=0.5)) as file:
        assert read_edits(saved(RATE), file).steps[0].selection == pytest.approx(Box(0.6, 0.9, 100, 900))
        assert read_edits(saved(file.length), file).steps[0].selection == Box(0.1, 0.4, 100, 900)
        with pytest.raises(InputError, match="another recording"):
            read_edits(saved(RATE // 2), file)


def test_a_selection_of_several_notes_in_such_edits_moves_too(tmp_path):
    notes = [{"source": "rest", "time": time, "frequency": 220} for time in (0.1, 0.3)]
    step = {"selection": {"kind": "notes", "notes": notes}, "gain_db": -6}
    recording = {"rate": RATE, "length": RATE, "channels": 1}
    (tmp_path / "a.json").write_text(json.dumps({"additive_edits": 1, "recording": recording, "steps": [step]}))
    with open_audio(film(tmp_path / "a.mkv", [voice(rate=RATE)], start=0.5)) as file:
        locations = read_edits(tmp_path / "a.json", file).steps[0].selection.locations
    assert [location.time for location in locations] == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize(("denoise_db", "hum", "hum_db"), [(0, False, 200), (12, True, 12)])
def test_the_hum_of_an_older_file_goes_only_with_its_denoising(tmp_path, denoise_db, hum, hum_db):
    recording = {"rate": RATE, "length": RATE, "channels": 1}
    document = {"additive_edits": 3, "recording": recording, "hum": True, "denoise_db": denoise_db}
    (tmp_path / "a.json").write_text(json.dumps(document))
    assert read_edits(tmp_path / "a.json", ArrayRecording([0.0] * RATE, RATE)).noise_options[1:] == (hum, hum_db)
