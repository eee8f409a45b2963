"""After any sequence of edits, undos and restarts, the export is what the page plays, and holds nothing removed."""

import time
from pathlib import Path

import numpy as np
import pytest
from signals import band_db, noise, snr, tone, voice

import additive
from additive.editor import views
from additive.editor.session import Session
from additive.io.audio.reading import open_audio
from additive.io.audio.writing import SampleEncoding

RATE, SECONDS = 16000, 6
PITCHES = [330, 392, 440, 523]  # one note in each 1.5 s
WHISTLE_BAND, HUM_BAND = (5590, 5610), (95, 105)
MELODY = np.concatenate([np.pad(voice(hz, 1.2, RATE), (0, round(0.3 * RATE))) for hz in PITCHES])
SOUND = (MELODY + tone(5600, SECONDS, 0.05, rate=RATE) + tone(100, SECONDS, 0.04, rate=RATE))[:, None] * [1, 0.8]
SOUND += 0.002 * noise(SOUND.size).reshape(-1, 2)
SOUND[[RATE // 2, 2 * RATE]] += 0.4
SOUND[round(3.5 * RATE) : round(3.52 * RATE)] = 0


def removal(band):
    box = {"kind": "box", "start": 0, "stop": SECONDS, "low": 0.9 * band[0], "high": 1.01 * band[1]}
    return {"selection": box, "gain_db": "mute"}


def note_step(index, **effect):
    place = {"kind": "note", "source": "lead", "time": 1.5 * index + 0.4, "frequency": PITCHES[index]}
    return {"selection": place, **effect}


def random_change(rng, session):
    """Return the keys of the document that one action in the page changes."""
    edits, note = session.edits.document, int(rng.integers(4))
    steps, repair = edits.get("steps", []), edits.get("repair", {})
    marks = session.mixdown.restoration.marks()
    rejections = [
        ["click", start / RATE, stop / RATE, channel]
        for _, start, stop, channel, _ in rng.permutation(marks)[:1].tolist()
        if stop - start < 300
    ]
    changes = [
        {"steps": [*steps, removal(WHISTLE_BAND)]},
        {"steps": [*steps, removal(HUM_BAND)]},
        {"steps": [*steps, note_step(note, gain_db="mute")]},
        {"steps": [*steps, note_step(note, semitones=1)]},
        {"steps": steps[1:]},
        {"hum": not edits.get("hum"), "hum_db": 200},
        {"denoise_db": int(rng.choice([0, 6, 18]))},
        {"repair": repair | {"clicks": not repair.get("clicks")}},
        {"repair": repair | {"rejected": repair.get("rejected", []) + rejections}},
        {"repair": repair | {"gaps": [[5.0, 5.02]]}},
        {"faders": {str(rng.choice(["lead", "rest"])): {"gain_db": int(rng.integers(-6, 1))}}},
    ]
    return changes[rng.integers(len(changes))]


def played(session):
    """Return the tracks of every chunk, mixed as player.js does it."""
    chunks = [views.sound(session.mixdown, {"chunk": chunk, "residual": False}) for chunk in range(SECONDS // 2)]
    *_, hiss, lead, rest = np.concatenate([np.frombuffer(chunk, "<f4").reshape(5, 2, -1) for chunk in chunks], axis=2)
    lead_gain, rest_gain = session.edits.fader_gains
    return (lead_gain * lead + rest_gain * (rest - (1 - 10 ** (-session.edits.denoise_db / 20)) * hiss)).T


def check(session):
    while session.state()["progress"]:
        time.sleep(0.02)
    session.export()
    sound = additive.read_audio("out.wav")[0]
    assert snr(sound, played(session)) > 80

    def lowered_db(band, start=0.2, stop=3.3):
        part = slice(round(start * RATE), round(stop * RATE))
        return band_db(SOUND[part, 0], *band, RATE) - band_db(sound[part, 0], *band, RATE)

    edits = session.edits.document
    steps = edits.get("steps", [])
    assert not session.state()["objections"]
    if removal(WHISTLE_BAND) in steps:
        assert lowered_db(WHISTLE_BAND) > 20 and lowered_db(WHISTLE_BAND, 4.7, 5.3) > 20
    if removal(HUM_BAND) in steps or edits.get("hum"):
        assert lowered_db(HUM_BAND) > 20
    for index, hz in enumerate(PITCHES):
        if note_step(index, gain_db="mute") in steps:
            assert lowered_db((0.97 * hz, 1.09 * hz), 1.5 * index + 0.65, 1.5 * index + 1.1) > 20


@pytest.mark.parametrize("seed", range(3))
def test_the_export_is_what_is_played_and_what_was_removed_stays_removed(folder, seed):
    rng = np.random.default_rng(seed)
    additive.write_audio("a.wav", SOUND, RATE, bits="float")
    with open_audio("a.wav") as file:

        def opened():
            return Session("a.wav", file, Path("e.json"), Path("out.wav"), SampleEncoding(), inputs=[Path("a.wav")])

        session = opened()
        try:
            for action in rng.choice(["change", "undo", "redo", "save", "restart"], 30, p=[0.7, 0.1, 0.05, 0.05, 0.1]):
                if action == "change":
                    session.change(session.edits.document | random_change(rng, session))
                elif action == "restart":
                    edits = session.edits
                    session.close()
                    session = opened()
                    assert session.edits == edits
                else:
                    getattr(session, action)(*[] if action == "save" else [{}])
                check(session)
            session.save()
        finally:
            session.close()
    additive.remix_file("a.wav", "again.wav", edits="e.json")
    assert snr(*(additive.read_audio(name)[0] for name in ("out.wav", "again.wav"))) > 100
