"""The exported file holds what the page shows."""

from pathlib import Path

import mido
import numpy as np
import pytest
from browser import at, done, drag, enter, exported, needs_chromium, serving, settle, until
from playwright.sync_api import expect
from signals import DATA, RATE, band_db, clock, hiss, noise, string, tone, voice

import additive
from additive import Model, Partial

pytestmark = needs_chromium


def export(page, what, suffix):
    page.click("#export")
    page.select_option("#what", what)
    page.select_option("#format", suffix)
    with page.expect_response(lambda response: response.url.endswith("/export")) as reply:
        page.click("#write")
    if not reply.value.ok:
        done(page, page.get_by_role("button", name="Replace it").click)
    expect(page.locator("#busy")).to_be_hidden()
    return page.inner_text("#message")


def midi_keys(page):
    Path("out.mid").unlink(missing_ok=True)
    export(page, "notes", ".mid")
    return sorted(message.note for message in mido.MidiFile("out.mid") if message.type == "note_on")


def test_a_rejection_belongs_to_one_channel(folder, tab):
    clean = sum(string(hz, 0.1, 2.9, 3, decay=3) for hz in (196, 247))[:, None] * [0.5, 0.4]
    clean += hiss(clean, 40)
    additive.write_audio("a.wav", clean + 0.3 * np.eye(len(clean), 1, -RATE), RATE, bits="float")
    with serving("a.wav") as server:
        page = tab(server.url)
        enter(page, "Restore")
        done(page, page.check, "#clicks")
        expect(page.locator("#clicks-found")).to_contain_text("clicks")
        settle(page)
        page.mouse.click(*at(page, 1))
        expect(page.locator("#mark")).to_contain_text("channel 1")
        done(page, page.keyboard.press, "Delete")
        assert exported(page)[RATE] - clean[RATE] == pytest.approx([0.3, 0], abs=0.02)


@pytest.mark.parametrize("order", [("tick", "box"), ("box", "tick")])
def test_hum_that_two_tools_remove_stays_away(folder, tab, order):
    sound = voice(440, 6) + tone(100, 6, 0.04) + tone(150, 6, 0.03) + 0.002 * noise(6 * RATE)
    additive.write_audio("a.wav", sound, RATE, bits="float")
    with serving("a.wav") as server:
        page = tab(server.url)
        for tool in order:
            enter(page, "Restore" if tool == "tick" else "Partials")
            if tool == "tick":
                done(page, page.check, "#hum")
                expect(page.locator("#hum-taken")).to_contain_text("took")
            else:
                drag(page, at(page, 0.02, 200), at(page, 5.98, 70))
                done(page, page.click, "#remove")
            middle = slice(RATE, 5 * RATE)
            assert band_db(exported(page)[middle], 90, 160) < band_db(sound[middle], 90, 160) - 25


def test_the_advice_to_tick_hum_goes_when_it_is_followed(folder, tab):
    additive.write_audio(
        "a.wav", voice(440, 6) + tone(100, 6, 0.04) + tone(150, 6, 0.03) + hiss(voice(440, 6), 30), RATE
    )
    with serving("a.wav") as server:
        page = tab(server.url)
        enter(page, "Restore")
        done(page, page.check, "#denoise")
        expect(page.locator("#message")).to_contain_text("tick Hum")
        done(page, page.check, "#hum")
        settle(page)
        expect(page.get_by_text("tick Hum")).to_be_hidden()


def test_a_whistle_goes_whole_and_stays_out_of_a_filled_dropout(folder, tab):
    song, rate = additive.read_audio(DATA / "song.flac")
    song = song.reshape(len(song), -1).mean(axis=1)
    sound = song + tone(3300, len(song) / rate, 0.05, rate=rate)[: len(song)]
    dropout = slice(2 * rate, round(2.02 * rate))
    sound[dropout] = 0
    additive.write_audio("a.wav", sound, rate, bits="float")
    with serving("a.wav") as server:
        page = tab(server.url)
        enter(page, "Restore")
        done(page, page.check, "#clicks")
        expect(page.locator("#clicks-found")).to_contain_text("dropout")
        enter(page, "Partials")
        page.mouse.click(*at(page, 1.9, 3300))
        done(page, page.keyboard.press, "Delete")
        left = exported(page)
    for part in (dropout, slice(0, rate // 2)):  # At the start, the lead takes a part of it.
        phases = 2j * np.pi * 3300 * clock(4, rate)[part]
        assert abs(2 * np.mean((left - song)[part] * np.exp(phases))) < 0.05 / 10


def test_a_drawn_note_keeps_its_key_which_can_be_corrected_and_undone(folder, tab):
    sound = np.concatenate([voice(220, 1), np.zeros(RATE // 4), voice(187, 1), np.zeros(RATE // 4)])
    additive.write_audio("a.wav", sound, RATE)
    with serving("a.wav", "--a4", 440) as server:
        page = tab(server.url)
        page.mouse.click(*at(page, 1.7, 187))
        done(page, page.click, "#dismiss")
        settle(page)
        page.keyboard.press("a")
        done(page, drag, page, at(page, 1.3, 196), at(page, 2.2, 196))
        expect(page.locator("#selection")).to_contain_text("Note G3")
        assert midi_keys(page) == [55, 57]
        done(page, page.keyboard.press, "Control+ArrowDown")
        expect(page.locator("#selection")).to_contain_text("187")
        assert midi_keys(page) == [54, 57]
        assert np.array_equal(exported(page), additive.read_audio("a.wav")[0])
        for _ in range(2):
            done(page, page.click, "#undo")
        expect(page.locator("#selection")).to_contain_text("Click a note")


def two_partials():
    times = np.linspace(0.2, 1.8, 161)
    partials = [Partial(times, np.full(161, hz), np.full(161, level)) for hz, level in ((500, 0.5), (9000, 0.05))]
    Model.from_partials(partials, RATE, length=2 * RATE).save("a.sdif")


def test_a_box_takes_what_is_in_view_now_and_select_all_takes_everything(folder, tab):
    two_partials()
    with serving("a.sdif", output="out.sdif") as server:
        page = tab(server.url)
        page.keyboard.press("b")
        page.fill("#shift", "24")
        done(page, page.click, "#shift-apply")
        settle(page)
        page.keyboard.press("Escape")
        page.keyboard.press("b")
        done(page, page.keyboard.press, "Delete")
        export(page, "partials", ".csv")
        assert [partial.frequencies.mean() for partial in additive.load("out.csv").partials] == pytest.approx([36000])
        page.keyboard.press("Control+a")
        done(page, page.keyboard.press, "Delete")
        export(page, "partials", ".npz")
        assert not len(additive.load("out.npz").partials)


def test_the_pictures_follow_the_edits_and_a_new_sdif_type_is_told(folder, tab):
    two_partials()
    with serving("a.sdif", output="out.sdif") as server:
        page = tab(server.url)
        assert "RBEP" not in export(page, "partials", ".sdif")
        page.mouse.click(*at(page, 1, 500))
        page.fill("#delay", "3")
        done(page, page.click, "#delay-apply")
        assert "RBEP, where the original's are 1TRC" in export(page, "partials", ".sdif")

        x, y = at(page, 1, 486)
        box = page.locator("#canvas").bounding_box()
        blue = f"canvas.getContext('2d').getImageData({x - box['x']}, {y - box['y']}, 1, 1).data[2]"
        until(page, f"{blue} > 40")
        with page.expect_response(lambda response: response.url.endswith("/waveform")) as waveform:
            done(page, page.keyboard.press, "Delete")
        assert np.abs(np.frombuffer(waveform.value.body(), "<f4")).max() < 0.1
        until(page, f"{blue} < 40")


def test_new_stems_replace_ours_and_leave_the_users_files(page):
    done(page, page.select_option, "#separation", "2")
    settle(page)
    export(page, "stems", ".wav")
    Path("out.stems/part_1.mp3").write_text("the user's own")
    Path("out.stems/ideas.wav").write_text("the user's own")
    done(page, page.select_option, "#separation", "lead")
    settle(page)
    export(page, "stems", ".flac")
    names = {path.name for path in Path("out.stems").iterdir()}
    assert names == {"lead.flac", "rest.flac", "notes.mid", "part_1.mp3", "ideas.wav"}


def test_only_depths_that_a_format_holds_are_offered(page):
    page.click("#export")
    page.select_option("#bits", "float")
    page.select_option("#format", ".flac")
    expect(page.locator("#bits option[value=float]")).to_be_disabled()
    done(page, page.click, "#write")
    assert Path("out.flac").exists()
