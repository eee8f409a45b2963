"""What the editor can do before its analysis has ended, and when that fails."""

import errno
import os
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numba
import numpy as np
import pytest
from signals import noise, snr, voice

import additive
from additive.editor import preparing, views
from additive.editor.session import Session
from additive.io.audio.reading import open_audio
from additive.io.audio.writing import SampleEncoding
from additive.runtime.blocks import report

RATE = 8000
VIEW = {"start": 0, "stop": 40, "low": 50, "high": 3000, "width": 400, "height": 100}


@pytest.fixture(autouse=True)
def song(folder):
    notes = np.tile(np.pad(voice(300, 1.5, RATE), (0, RATE // 2)), 20)
    additive.write_audio("a.wav", notes + 0.003 * noise(len(notes)), RATE, bits="float")


@contextmanager
def opened():
    with open_audio("a.wav") as file:
        session = Session("a.wav", file, Path("e.json"), Path("out.wav"), SampleEncoding(), inputs=[Path("a.wav")])
        with closing(session):
            yield session


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError


def test_it_plays_previews_the_view_and_restores_while_the_analysis_waits(monkeypatch):
    go, decompose = threading.Event(), preparing.decompose

    def held_up(*arguments):
        while not go.wait(0.02):
            report("finding notes", 0, 1)
        return decompose(*arguments)

    monkeypatch.setattr(preparing, "decompose", held_up)
    audio = additive.read_audio("a.wav")[0]
    with opened() as session:
        session.preparation.set_visible_span(25, 31)
        tracks = np.frombuffer(views.sound(session.mixdown, {"chunk": 3}), "<f4").reshape(5, -1)
        assert np.array_equal(tracks[3:].sum(axis=0), audio[6 * RATE : 8 * RATE])
        wait_for(lambda: session.state()["pictures"])
        wait_for(lambda: session.state()["editable"])
        assert [round(note["start"]) for note in views.notes(session.mixdown, VIEW)] == [23, 24, 26, 28, 30, 32]

        session.change({"denoise_db": 10})
        wait_for(lambda: session.state()["can_export"])
        session.export({"what": "mix"})
        early = additive.read_audio("out.wav")[0]
        assert snr(additive.denoise(audio, RATE, reduction_db=10), early) > 100
        with pytest.raises(additive.InputError, match="still finding notes"):
            session.export({"what": "notes"})

        go.set()
        wait_for(lambda: session.state()["ready"])
        assert sum(note["source"] == 0 for note in views.notes(session.mixdown, VIEW)) == 20
        session.export({"what": "mix"})
        assert np.array_equal(early, additive.read_audio("out.wav")[0])


@pytest.mark.parametrize("sources", [{}, {"count": 1}])
def test_the_view_can_be_edited_before_the_analysis_ends_and_the_edit_stays(monkeypatch, sources):
    go, decompose = threading.Event(), preparing.decompose

    def held_up(*arguments):
        while not go.wait(0.02):
            report("finding notes", 0, 1)
        return decompose(*arguments)

    def power_of_the_note():
        tracks = np.frombuffer(views.sound(session.mixdown, {"chunk": 13}), "<f4").reshape(5, -1)
        return tracks[3:].sum(axis=0).var() / tracks[0].var()

    monkeypatch.setattr(preparing, "decompose", held_up)
    with opened() as session:
        session.preparation.set_visible_span(25, 31)
        session.change({"sources": sources})
        wait_for(lambda: session.state()["editable"])
        # The step names another source than the whole analysis will, as one made on a preview may.
        selection = {"kind": "note", "source": "rest", "time": 26.7, "frequency": 300}
        session.change({"sources": sources, "steps": [{"selection": selection, "gain_db": "mute"}]})
        assert power_of_the_note() < 0.01 and not session.state()["can_export"]
        go.set()
        wait_for(lambda: session.state()["ready"])
        assert power_of_the_note() < 0.01 and not session.state()["objections"]


def test_a_second_opening_analyses_nothing_and_sounds_the_same(monkeypatch):
    step = {"selection": {"kind": "note", "source": "lead", "time": 2.5, "frequency": 300}, "semitones": 2}
    with opened() as session:
        session.change({"steps": [step], "denoise_db": 6})
        session.save()
        wait_for(lambda: not session.state()["progress"])
    additive.remix_file("a.wav", "expected.wav", edits="e.json")
    monkeypatch.setattr(preparing, "decompose", lambda *_: 1 / 0)
    monkeypatch.setattr(preparing.Restoration, "run", lambda *_: 1 / 0)
    with opened() as session:
        wait_for(lambda: not session.state()["progress"])
        session.export()
    assert np.array_equal(*(additive.read_audio(name)[0] for name in ("out.wav", "expected.wav")))


def test_a_full_disk_is_named_loses_no_edit_and_can_be_recovered_from(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    faders = {"faders": {"lead": {"gain_db": -3}}}
    with monkeypatch.context() as disk:
        disk.setattr(os, "posix_fallocate", full, raising=False)
        disk.setattr(os, "fsync", full)
        with opened() as session:
            session.change(faders)
            wait_for(lambda: not session.state()["progress"])
            state = session.state()
            assert "No space left on device); make room, or set TMPDIR" in state["messages"][-1]
            assert state["at_risk"] and "No space left" in state["draft_failure"] and not state["ready"]
            with pytest.raises(OSError, match="No space left"):
                session.save()
            disk.undo()
            with pytest.raises(additive.InputError, match="still"):
                session.export()
            wait_for(lambda: session.state()["ready"])
            session.save()
            assert session.state()["edits"] == faders and not session.at_risk


def test_a_failed_restoration_is_not_blamed_on_the_analysis(monkeypatch):
    def fail(*_):
        raise additive.InputError("no good")

    monkeypatch.setattr(preparing.Restoration, "run", fail)
    with opened() as session:
        session.change({"denoise_db": 6})
        wait_for(lambda: "The restoration failed: no good" in session.messages)


def test_compiling_is_counted_as_it_goes():
    with opened() as session:
        counts = []
        for _ in range(2):
            numba.njit(lambda: 1)()
            counts.append(session.state()["compiled"])
        assert 0 < counts[0] < counts[1]
