import json
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from signals import DATA, FIXTURES, RATE, band_db, noise, snr, voice
from starlette.testclient import TestClient

import additive
from additive.cli import editing
from additive.editor.server import application
from additive.editor.session import Session
from additive.io.audio.reading import open_audio
from additive.io.audio.writing import SampleEncoding


@pytest.fixture
def client(folder):
    additive.write_audio("take.wav", voice(300, 2, vibrato_cents=10) + 0.003 * noise(2 * RATE), RATE, bits="float")
    with (
        open_audio("take.wav") as file,
        closing(Session("take.wav", file, Path("e.json"), Path("out.wav"), SampleEncoding())) as session,
    ):
        yield TestClient(application(session, 9, "secret"), base_url="http://127.0.0.1:9/secret/")


def exported(client, document):
    assert client.post("change", json=document).status_code == 200
    while client.post("state", json={}).json()["progress"]:
        time.sleep(0.05)
    assert client.post("export", json={}).status_code == 200
    return additive.read_audio("out.wav")[0]


def test_only_its_own_page_is_answered(client):
    assert (
        client.get("").status_code
        == client.post("state", json={}, headers={"origin": "http://127.0.0.1:9"}).status_code
        == 200
    )
    assert client.get("http://127.0.0.1:9/wrong/").status_code == 403
    assert client.get("", headers={"host": "example.test:9"}).status_code == 403
    assert client.post("save", json={}, headers={"origin": "http://example.test"}).status_code == 403
    assert client.get("..%2Fserver.py").status_code == client.get("save").status_code == 404
    assert not Path("e.json").exists()


@pytest.mark.parametrize(
    "body",
    [
        "{",
        "[]",
        '{"denoise_db": NaN}',
        '{"faders": {"nobody": {}}}',
        '{"faders": {"lead": {"gain_db": 1e999}}}',
        '{"sources": {"midi": "!"}}',
        '{"sources": {"count": 99}}',
        '{"sources": {"band": ["guitar"]}}',
        '{"sources": {"band": "bass"}}',
        '{"steps": [{"selection": {"kind": "box"}}]}',
        '{"repair": {"gaps": [[0.1, 1.9]]}}',
        '{"repair": {"gaps": [[5, 5.1]]}}',
        '{"repair": {"rejected": [["scratch", 0, 1]]}}',
        '{"repair": {"sensitivity": 9}}',
        '{"steps": [{"selection": {"kind": "notes", "notes": []}, "mend": "split", "times": []}]}',
        '{"steps": [{"selection": {"kind": "box", "start": 0, "stop": 1, "low": 0, "high": 1}, "stretch": 2}]}',
        '{"steps": [{"selection": {"kind": "box", "start": 0, "stop": 1, "low": 0, "high": 1}, "tune": 1}]}',
        '{"steps": [{"selection": {"kind": "box", "start": 0, "stop": 1, "low": 0, "high": 1}, "gain_db": []}]}',
    ],
)
def test_a_bad_request_keeps_the_edits(client, body):
    client.post("change", json={"faders": {"lead": {"mute": True}}})
    reply = client.post("change", content=body)
    assert reply.status_code == 400 and len(reply.json()["error"]) > 15
    assert client.post("state", json={}).json()["edits"] == {"faders": {"lead": {"mute": True}}}


def test_each_kind_of_edit(client):
    take, middle = additive.read_audio("take.wav")[0], slice(30000, 60000)

    def changes(document):
        sound = exported(client, document)
        return [
            round(band_db(sound[middle], hz - 30, hz + 30) - band_db(take[middle], hz - 30, hz + 30))
            for hz in (300, 600, 900)
        ]

    spot = {"source": "lead", "time": 1.0, "frequency": 600}
    box = {"kind": "box", "start": 0.5, "stop": 1.5, "low": 500, "high": 1000}
    assert changes({"steps": [{"selection": {"kind": "partial", **spot}, "gain_db": 6}]}) == [0, 6, 0]
    assert changes({"steps": [{"selection": {"kind": "note", **spot}, "gain_db": -6}]}) == [-6, -6, -6]
    assert changes({"steps": [{"selection": box, "gain_db": 3}] * 2}) == [0, 6, 6]
    assert client.post("change", json={"steps": [{"selection": box, "gain_db": 3}]}).json()["touched"][
        -1
    ] == pytest.approx([0.5, 1.5], abs=0.03)
    moved = changes(
        {"steps": [{"selection": {"kind": "partial", **spot}, "to": "rest"}], "faders": {"rest": {"solo": True}}}
    )
    assert moved[1] == 0 and max(moved[0], moved[2]) < -20
    assert snr(additive.denoise(take, RATE, reduction_db=12), exported(client, {"denoise_db": 12})) > 100


def test_saved_edits_of_version_1_still_apply(cli):
    cli("remix", DATA / "quartet.flac", "--edits", FIXTURES / "edits_v1.json", "-o", "out.wav")
    mix, rate = additive.read_audio(DATA / "quartet.flac")
    edited, expected = (
        additive.read_audio("out.wav")[0],
        additive.remix(mix, rate, {"violin": -6}, score=DATA / "quartet.mid"),
    )
    assert snr(expected[2 * rate :], edited[2 * rate :]) > 30
    assert (
        band_db(edited[5000:13000], 335, 365, rate) < band_db(mix[5000:13000], 335, 365, rate) - 10
    )  # the clarinet's F


def test_edits_for_another_recording_or_release(cli):
    assert (
        "another recording"
        in cli("remix", "take.wav", "--edits", FIXTURES / "edits_v1.json", "-o", "a.wav", status=1).stderr
    )
    Path("e.json").write_text(json.dumps({"additive_edits": 99}))
    assert "upgrade" in cli("edit", "take.wav", "--edits", "e.json", status=1).stderr


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setattr(editing, "find_spec", lambda name: None)
    assert '".[editor]"' in cli("edit", "take.wav", status=1).stderr


def test_views_are_bounded(client):
    exported(client, {})
    view = {"start": 0, "stop": 2, "low": 50, "high": 700, "width": 40, "height": 30}
    assert len(client.post("spectrogram", json=view).content) == 1200
    rows = np.frombuffer(client.post("partials", json=view).content, "<f4").reshape(-1, 8)
    assert np.count_nonzero((rows[:, 5] == 0) & (abs(rows[:, 2] - 300) < 9)) <= 40
    assert client.post("spectrogram", json=view | {"width": 10**9}).status_code == 400


def test_saved_edits_of_version_2_still_apply(cli):
    cli("remix", DATA / "quartet.flac", "--edits", FIXTURES / "edits_v2.json", "-o", "out.wav")
    (mix, rate), edited = additive.read_audio(DATA / "quartet.flac"), additive.read_audio("out.wav")[0]
    note = slice(round(2.3 * rate), round(2.6 * rate))
    assert band_db(edited[note], 770, 800, rate) < band_db(mix[note], 770, 800, rate) - 8
    assert band_db(edited[note], 725, 755, rate) > band_db(mix[note], 725, 755, rate) + 8


def test_moves_that_cannot_be_made_and_names_in_requests_are_refused(client):
    exported(client, {})
    note = {"kind": "note", "source": "lead", "time": 1, "frequency": 300}
    for steps, words in (
        ([{"selection": note, "delay": 1}], "out of the recording"),
        ([{"selection": note, "semitones": 20}] * 2, "two octaves"),
        ([{"selection": note | {"frequency": 440}, "semitones": 1}], "no note was found"),
        ([{"selection": note | {"kind": "partial"}, "semitones": 1}], "only notes"),
    ):
        assert words in client.post("change", json={"steps": steps}).json()["error"]
    assert "choose one of" in client.post("export", json={"format": "/../x.wav"}).json()["error"]
    assert "--guides" in client.post("change", json={"sources": {"given": ["take.wav"]}}).json()["error"]


def test_edits_made_with_guides_need_them_again(cli):
    take = additive.read_audio("take.wav")[0]
    additive.write_audio("stems/vocals.wav", take, RATE)
    recording = {"rate": RATE, "length": len(take), "channels": 2}
    document = {"sources": {"given": ["vocals"]}, "faders": {"vocals": {"gain_db": -20}}}
    Path("e.json").write_text(json.dumps({"additive_edits": 2, "recording": recording} | document))
    words = ["remix", "take.wav", "--edits", "e.json", "-o", "out.wav"]
    assert "give those again" in cli(*words, status=1).stderr
    assert "give those again" in cli("edit", "take.wav", "--edits", "e.json", status=1).stderr
    cli(*words, "--guides", "stems")
    assert snr(take / 10, additive.read_audio("out.wav")[0]) > 60


@pytest.mark.parametrize("route", ["waveform", "survey", "retry", "extract", "damage", "speed"])
def test_the_newer_routes_are_guarded_too(client, route):
    view = {"start": 0, "stop": 2, "width": 40, "kind": "note", "source": "lead", "time": 1, "frequency": 300}
    assert client.post(route, json=view).status_code == 200
    assert client.post(f"http://127.0.0.1:9/wrong/{route}", json=view).status_code == 403
    assert client.post(route, json=view, headers={"host": "example.test:9"}).status_code == 403
    assert client.post(route, json=view, headers={"origin": "http://example.test"}).status_code == 403
    assert (
        route in ("survey", "retry", "extract") or client.post(route, json=view | {"width": 10**9}).status_code == 400
    )


@pytest.mark.parametrize("width", [3, 400])
def test_the_waveform_has_each_columns_extremes(client, width):
    drawn = np.frombuffer(client.post("waveform", json={"start": 0, "stop": 2, "width": width}).content, "<f4")
    columns = np.array_split(additive.read_audio("take.wav")[0], width)
    true = [(column.min(), column.max()) for column in columns]
    assert np.median(np.abs(drawn.reshape(2, width, 2) - true)) < 0.003


def test_saved_edits_of_version_3_still_apply(cli):
    cli("remix", DATA / "quartet.flac", "--edits", FIXTURES / "edits_v3.json", "-o", "out.wav")
    edited, rate = additive.read_audio("out.wav")
    for start, high, low in ((2.1, 780, 695), (2.5, 695, 780)):
        half = edited[round(start * rate) : round((start + 0.2) * rate)]
        assert band_db(half, high - 15, high + 15, rate) > band_db(half, low - 15, low + 15, rate) + 6
