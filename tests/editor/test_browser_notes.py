"""Notes in the editor."""

import zipfile
from pathlib import Path

import mido
import numpy as np
import pytest
from browser import NAME, at, done, drag, enter, exported, needs_chromium, serving, settle, shown, until
from playwright.sync_api import expect
from signals import DATA, RATE, band_db, noise, snr, voice

import additive

pytestmark = needs_chromium


def test_clicks_and_boxes_take_what_is_heard(folder, tab):
    with serving(DATA / "quartet.flac", "--score", DATA / "quartet.mid") as server:
        page = tab(server.url)
        for seconds in (0.9, 1.0, 1.1, 1.2, 1.3):  # on the bassoon's fifth harmonic
            page.mouse.click(*at(page, seconds, 659))
            expect(page.locator("#selection")).to_contain_text("E5")
            expect(page.locator("#selection")).to_contain_text("violin")
        done(page, page.get_by_label("Solo bassoon").click)
        settle(page)
        page.mouse.click(*at(page, 1.1, 262))
        expect(page.locator("#selection")).to_contain_text("Note C3")
        enter(page, "Partials")
        drag(page, at(page, 0.01, 9000), at(page, 4.99, 60))
        done(page, page.click, "#remove")
        done(page, page.get_by_label("Solo bassoon").click)
        mix, rate = additive.read_audio(DATA / "quartet.flac")
        assert snr(additive.remix(mix, rate, {"bassoon": "mute"}, score=DATA / "quartet.mid"), exported(page)) > 15


def test_a_reference_pitch_can_be_named_in_the_page_or_the_command(folder, tab):
    additive.write_audio("a.wav", np.pad(voice(420, 2, vibrato_cents=0), (RATE, 3 * RATE)), RATE)
    with serving("a.wav", "--a4", 415) as server:
        page = tab(server.url)
        expect(page.locator("#tuning")).to_contain_text("415.0 Hz")
        page.fill("#a4", "425")
        assert done(page, page.press, "#a4", "Enter")["edits"]["a4"] == 425
        page.mouse.click(*at(page, 2, 420))
        done(page, page.click, "#tune-apply")
        tuned = exported(page)[round(1.3 * RATE) : round(2.7 * RATE)]
    assert band_db(tuned, 423, 427) > band_db(tuned, 418, 422) + 15


def test_remove_reaches_the_highest_harmonics(folder, tab):
    sung = np.pad(voice(330, 2, harmonics=30), (RATE, 3 * RATE))
    additive.write_audio("a.wav", sung + 1e-4 * noise(len(sung)), RATE)
    with serving("a.wav") as server:
        page = tab(server.url)
        page.mouse.click(*at(page, 2, 330))
        done(page, page.keyboard.press, "Delete")
        left = exported(page)
    for low, high in ((2800, 3600), (3600, 10000)):
        assert band_db(left[RATE : 3 * RATE], low, high) < band_db(sung[RATE : 3 * RATE], low, high) - 15


def test_a_dragged_note_is_heard_and_exported_with_its_midi(page, cli):
    song, rate = additive.read_audio(NAME)
    [step] = done(page, drag, page, at(page, 1.9, 523), at(page, 1.9, 597))["edits"]["steps"]
    assert step["semitones"] == pytest.approx(2, abs=0.25)
    assert "delay" not in step
    until(page, "heard() > 0.01")
    expect(page.locator("#selection")).to_contain_text("Note D5")
    note, moved = slice(int(1.6 * rate), int(2.2 * rate)), exported(page)
    assert band_db(moved[note, 0], 1140, 1210, rate) > band_db(song[note, 0], 1140, 1210, rate) + 8
    assert band_db(moved[note, 0], 1010, 1080, rate) < band_db(song[note, 0], 1010, 1080, rate) - 8

    page.click("#snap")
    step = done(page, drag, page, at(page, 1.9, 587), at(page, 2.1, 640))["edits"]["steps"][-1]
    assert (step["semitones"], step["delay"]) == pytest.approx((1.5, 0.2), abs=0.12)
    done(page, page.click, "#undo")
    done(page, page.click, "#save")
    page.click("#export")
    page.select_option("#what", "stems")
    with page.expect_download() as download:
        page.click("#download")
    zipfile.ZipFile(download.value.path()).extractall("stems")
    cli("separate", NAME, "--edits", "e.json", "-o", "again", "--midi", "again/notes.mid")
    for name in ("lead.wav", "rest.wav", "notes.mid"):
        assert Path("stems", name).read_bytes() == Path("again", name).read_bytes()
    keys = [[m.note for m in mido.MidiFile("stems/notes.mid").tracks[0] if m.type == "note_on"]]
    cli("separate", NAME, "-o", "plain", "--midi", "plain/notes.mid")
    keys += [[m.note for m in mido.MidiFile("plain/notes.mid").tracks[0] if m.type == "note_on"]]
    assert [(new, old) for new, old in zip(*keys, strict=True) if new != old] == [(74, 72)]


def test_from_the_keyboard_alone(page):
    page.get_by_label("Solo lead").focus()
    assert done(page, page.keyboard.press, "Space")["edits"]["faders"]["lead"]["solo"]
    expect(page.locator("#play")).to_have_text("Play")
    for key in ("ArrowRight", "Shift+ArrowRight"):
        page.keyboard.press(key)
    expect(page.locator("#selection")).to_contain_text("2 notes")
    for key in ("ArrowUp", "Shift+ArrowDown", "Control+ArrowRight"):
        steps = done(page, page.keyboard.press, key)["edits"]["steps"]
    assert [(step.get("semitones"), step.get("delay")) for step in steps] == [(1, None), (-0.1, None), (None, 0.02)]
    with page.expect_response(
        lambda reply: reply.url.endswith("sound") and reply.request.post_data_json["selection"]
    ) as reply:
        page.keyboard.press("4")
        page.locator("#canvas").press("Space")
    assert np.frombuffer(reply.value.body(), "<f4").any()
    for key in ("Escape", "ArrowRight", "]"):
        page.keyboard.press(key)
    expect(page.locator("#selection")).to_contain_text("Partial")


@pytest.mark.parametrize("suffix", [".npz", ".txt"])
def test_a_model_is_edited_and_saved_as_partials_or_sound(folder, tab, suffix):
    partials = [
        additive.Partial([1, 1.1, 2.7, 3], [h * hz] * 4, [0, 0.1, 0.1, 0]) for hz in (200, 530) for h in (1, 2, 3)
    ]
    additive.Model.from_partials([*partials, additive.Partial([5, 6], [7000] * 2, [0.01] * 2)], RATE).save("m.npz")
    if suffix != ".npz":
        additive.load("m.npz").save(f"m{suffix}")
    with serving(f"m{suffix}") as server:
        page = tab(server.url)
        enter(page, "Notes")
        page.mouse.click(*at(page, 2, 530))
        done(page, page.keyboard.press, "ArrowUp")
        page.mouse.click(*at(page, 2, 200))
        done(page, page.keyboard.press, "Delete")
        sound = exported(page)
        page.click("#export")
        page.select_option("#what", "partials")
        done(page, page.click, "#write")
    saved = additive.load(f"out{suffix}")
    assert sorted(p.frequencies[0] for p in saved.partials) == pytest.approx([561.5, 1123, 1684.5, 7000], abs=0.1)
    assert snr(saved.synthesize(), sound) > 60 or suffix == ".txt"  # which keeps no phases


def test_partials_are_dragged_stretched_and_exported_in_their_own_format(folder, tab, cli):
    times = np.linspace(1, 2, 101)
    partials = [additive.Partial(times + late, [hz] * 101, 0.1 * np.hanning(101)) for hz, late in ((300, 0), (900, 2))]
    additive.Model.from_partials(partials, RATE).save("m.sdif")
    with serving("m.sdif", output=None) as server:
        page = tab(server.url)
        drag(page, at(page, 0.8, 400), at(page, 2.2, 200))
        settle(page)
        done(page, drag, page, at(page, 1.5, 300), at(page, 2.5, 600))
        settle(page)
        page.keyboard.press("Escape")
        drag(page, at(page, 1.7, 700), at(page, 3.3, 500))  # where they now lie
        settle(page)
        done(page, drag, page, at(page, 3, 600), at(page, 3.5, 600))
        page.fill("#stretch", "2")
        done(page, page.click, "#stretch-apply")
        settle(page)
        assert shown(page)["stop"] == pytest.approx(5, abs=0.1)
        page.click("#export")
        done(page, page.click, "#write")
        done(page, page.click, "#save")
    places = sorted((p.frequencies[0], p.times[0], p.times[-1]) for p in additive.load("m.edited.sdif").partials)
    assert places == [pytest.approx(place, abs=0.1) for place in ((600, 2, 5), (900, 3, 4))]
    cli("convert", "m.sdif", "again.sdif", "--edits", "e.json")
    assert Path("again.sdif").read_bytes() == Path("m.edited.sdif").read_bytes()


def test_a_compact_model_keeps_its_attacks_and_noise_through_an_edit(folder, tab):
    additive.analyze_file(DATA / "piano.flac", "m.npz", compact=True)
    with serving("m.npz") as server:
        page = tab(server.url)
        enter(page, "Notes")
        page.mouse.click(*at(page, 0.8, 110))
        done(page, page.keyboard.press, "ArrowUp")
        sound = exported(page)
        page.click("#export")
        page.select_option("#what", "partials")
        done(page, page.click, "#write")
    before, saved = additive.load("m.npz"), additive.load("out.npz")
    assert saved.notes()[0].pitch == pytest.approx(116.5, abs=1) and snr(saved.synthesize(), sound) > 60
    assert saved.transients and np.array_equal(saved.synthesize(sines=False), before.synthesize(sines=False))
