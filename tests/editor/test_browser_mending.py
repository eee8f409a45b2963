"""The piano roll, and mending its notes."""

from pathlib import Path

import mido
import numpy as np
import pytest
from browser import NAME, at, done, drag, exported, needs_chromium, serving, settle, shown, until
from playwright.sync_api import expect
from signals import RATE, voice

import additive
from additive.model.pitch_units import hz_of

pytestmark = needs_chromium
KEYS = np.array([60, 64, 67, 65, 62]) + 0.2  # one a second, at A4 = 445 Hz


@pytest.fixture
def roll(folder, tab):
    line = np.concatenate([np.pad(voice(hz_of(key), 0.8, vibrato_cents=30), (0, RATE // 5)) for key in KEYS])
    additive.write_audio("a.wav", line, RATE)
    with serving("a.wav") as server:
        yield tab(server.url)


def on(page, seconds):
    settle(page)
    return at(page, seconds, hz_of(KEYS[int(seconds)]))


def midi_notes(page):
    Path("out.mid").unlink(missing_ok=True)
    page.click("#export")
    page.select_option("#what", "notes")
    done(page, page.click, "#write")
    time, rows = 0, []
    for message in mido.MidiFile("out.mid"):
        time += message.time
        if message.type == "note_on":
            rows.append([message.note, time])
        if message.type == "note_off":
            rows[-1].append(time)
    return np.array(rows)


def test_the_roll_fits_its_notes_and_shows_their_tuning(roll):
    assert hz_of(50) < shown(roll)["low"] < hz_of(59) and hz_of(68) < shown(roll)["high"] < hz_of(77)
    assert float(roll.inner_text("#tuning").split()[2]) == pytest.approx(445.1, abs=0.5)


def test_split_join_resize_dismiss_and_add_reach_the_midi(roll, cli):
    whole = midi_notes(roll)
    assert whole[:, :2] == pytest.approx(np.column_stack([KEYS.round(), range(5)]), abs=0.04)
    done(roll, roll.mouse.dblclick, *on(roll, 1.3))
    expect(roll.locator("#selection")).to_contain_text("0:01.30 to")
    assert midi_notes(roll)[1:3] == pytest.approx(np.array([(64, 1, 1.3), (64, 1.3, whole[1, 2])]), abs=0.04)
    drag(roll, at(roll, 0.9, 350), at(roll, 1.9, 310))
    expect(roll.locator("#selection")).to_contain_text("2 notes")
    done(roll, roll.keyboard.press, "j")
    notes = midi_notes(roll)
    assert notes == pytest.approx(whole)

    done(roll, drag, roll, on(roll, notes[2, 2] - 0.005), on(roll, 2.5))
    expect(roll.locator("#selection")).to_contain_text("to 0:02.50")
    roll.mouse.click(*on(roll, 3.4))
    done(roll, roll.click, "#dismiss")
    expect(roll.locator("#selection")).to_contain_text("Click a note")
    roll.keyboard.press("a")
    done(roll, drag, roll, on(roll, 3.1), on(roll, 3.7))
    expect(roll.locator("#selection")).to_contain_text("Note F4")
    done(roll, roll.keyboard.press, "ArrowUp")
    assert midi_notes(roll)[2:4] == pytest.approx(np.array([(67, 2, 2.5), (66, 3.1, 3.7)]), abs=0.04)

    done(roll, roll.click, "#save")
    cli("separate", "a.wav", "--edits", "e.json", "-o", "again", "--midi", "again.mid")
    assert Path("again.mid").read_bytes() == Path("out.mid").read_bytes()
    for _ in range(6):
        done(roll, roll.click, "#undo")
    assert midi_notes(roll) == pytest.approx(notes)


def test_select_all_then_tune_change_the_vibrato_and_drag(roll, cli):
    roll.mouse.click(*on(roll, 2.4))
    done(roll, roll.keyboard.press, "Shift+ArrowUp")
    roll.keyboard.press("Control+a")
    expect(roll.locator("#selection")).to_contain_text("5 notes")
    assert not roll.evaluate("getSelection().toString()")
    roll.fill("#tune", "80")
    assert done(roll, roll.click, "#tune-apply")["edits"]["steps"][-1]["tune"] == 0.8
    assert done(roll, roll.fill, "#vibrato", "0")["edits"]["steps"][-1]["vibrato"] == 0
    done(roll, drag, roll, on(roll, 0.4), at(roll, 0.4, hz_of(62.2)))
    done(roll, roll.click, "#save")
    sound = exported(roll)
    pitch = additive.analyze(sound, RATE).harmonics(np.arange(2.2, 2.6, 0.01), count=1)[0]
    assert pitch == pytest.approx(hz_of(69.22), rel=0.005)
    cli("remix", "a.wav", "--edits", "e.json", "-o", "again.wav")
    assert np.array_equal(sound, additive.read_audio("again.wav")[0])


def test_a_note_goes_back_when_the_server_has_died(page, server):
    picture = "canvas.toDataURL()"
    page.mouse.click(*at(page, 1.9, 523))
    settle(page)
    until(page, "new Promise(requestAnimationFrame)")
    before = page.evaluate(picture)
    server.kill()
    server.wait()
    drag(page, at(page, 1.9, 523), at(page, 1.9, 597))
    expect(page.locator("#message")).to_contain_text("does not answer")
    until(page, f"{picture} === '{before}'")
    expect(page.locator("#steps li")).to_have_count(0)


def test_space_plays_what_is_in_view(page):
    page.keyboard.press("+")
    page.keyboard.press("PageDown")
    page.keyboard.press("Space")
    until(page, "heard() > 0.01")
    page.keyboard.press("Space")
    assert shown(page)["start"] == 3 and page.evaluate("clock.value") >= "0:03"


def test_many_faders_leave_the_other_panels_on_the_screen(folder, tab):
    score = mido.MidiFile()
    for number in range(20):
        notes = [mido.Message(kind, note=45 + number, time=time) for kind, time in (("note_on", 0), ("note_off", 900))]
        score.add_track(f"{number}{NAME}").extend(notes)
    score.save("many.mid")
    with serving("take.wav", "--score", "many.mid") as server:
        page = tab(server.url)
        expect(page.locator(".strip")).to_have_count(21)
        for control in ("#reassign", "#no-steps"):
            expect(page.locator(control)).to_be_in_viewport(ratio=1)
        done(page, page.get_by_label("Mute rest").click)
