"""The editor never loses work."""

import json
import signal
from pathlib import Path

import numpy as np
from browser import NAME, at, done, enter, exported, needs_chromium, serving
from playwright.sync_api import expect
from signals import DATA, snr

import additive

pytestmark = needs_chromium


def test_a_stale_tab_adds_to_the_other_tabs_edits(page, server, tab):
    stale = tab(server.url)
    page.mouse.click(*at(page, 1.9, 523))
    done(page, page.click, "#remove")
    edits = done(stale, stale.get_by_label("Gain of lead").fill, "-3")["edits"]
    assert (len(edits["steps"]), edits["faders"]["lead"]["gain_db"]) == (1, -3)
    page.click("#undo")  # which would take back a change that this tab has not seen
    expect(page.get_by_label("Gain of lead")).to_have_value("-3")


def test_a_crash_leaves_a_draft_and_a_saved_edit_can_be_taken_back(page, server, tab):
    page.mouse.click(*at(page, 1.9, 523))
    done(page, page.click, "#remove")
    done(page, page.click, "#save")
    done(page, page.get_by_label("Gain of rest").fill, "-3")
    server.kill()
    with serving(NAME) as again:
        page = tab(again.url)
        expect(page.locator("#unsaved")).to_be_visible()
        expect(page.get_by_label("Gain of rest")).to_have_value("-3")
        assert not done(page, page.click, "#undo")["unsaved"]
        done(page, page.get_by_label("Take back: Removed").click)
        assert np.array_equal(exported(page), additive.read_audio(NAME)[0])
        again.send_signal(signal.SIGINT)
        assert again.wait(60) == 0
        assert "come back" in again.stderr.read()


def test_where_nothing_can_be_written_there_are_downloads(folder, tab):
    with serving("take.wav", "-o", "locked/out.wav", "--edits", "locked/e.json") as server:
        page = tab(server.url)
        Path("locked").write_text("a file, where even root cannot make a folder")
        done(page, page.get_by_label("Gain of lead").fill, "-6")
        for buttons, name in ((["#save"], "e.json"), (["#export", "#write"], "out.wav")):
            for button in buttons:
                page.click(button)
            expect(page.locator("#message")).to_contain_text(name)
            with page.expect_download() as download:
                page.get_by_role("button", name="Download instead").click()
            download.value.save_as(download.value.suggested_filename)
    additive.remix_file("take.wav", "again.wav", edits="e.json")
    assert np.array_equal(additive.read_audio("out.wav")[0], additive.read_audio("again.wav")[0])


def test_export_asks_before_replacing_and_speaks_of_solo(page):
    Path("out.wav").write_text("earlier")
    done(page, page.get_by_label("Solo lead").click)
    page.click("#export")
    expect(page.locator("#solo-note")).to_contain_text("only lead")
    page.click("#write")
    expect(page.locator("#message")).to_contain_text("already exists")
    assert Path("out.wav").read_text() == "earlier"
    done(page, page.get_by_role("button", name="Replace it").click)
    expect(page.locator("#message")).to_contain_text("Solo was on")
    assert Path("out.wav").read_bytes().startswith(b"RIFF")
    assert snr(additive.read_audio(DATA / "stems/song_lead.flac")[0], additive.read_audio("out.wav")[0]) > 5


def saved_faders():
    return {name: fader["gain_db"] for name, fader in json.loads(Path("e.json").read_text())["faders"].items()}


def test_saving_takes_the_value_that_is_being_typed(page):
    page.get_by_label("Decibels for lead").click(click_count=3)
    page.keyboard.type("-7.5")
    page.keyboard.press("Control+s")
    expect(page.locator("#message")).to_contain_text("Saved")
    assert saved_faders() == {"lead": -7.5}


def test_two_editors_keep_their_own_drafts_and_ask_before_saving_over_each_other(page, server, tab):
    done(page, page.get_by_label("Gain of lead").fill, "-3")
    with serving(NAME) as second:
        other = tab(second.url)
        expect(other.locator("#message")).to_contain_text("Another editor")
        expect(other.get_by_label("Gain of lead")).to_have_value("0")
        done(other, other.get_by_label("Gain of rest").fill, "-5")
        done(other, other.click, "#save")
    page.click("#save")
    expect(page.locator("#message")).to_contain_text("saved by another editor")
    assert saved_faders() == {"rest": -5}
    server.kill()
    server.wait()
    with serving(NAME) as again:
        page = tab(again.url)
        expect(page.get_by_label("Gain of lead")).to_have_value("-3")
        page.click("#save")
        done(page, page.get_by_role("button", name="Replace them").click)
    assert saved_faders() == {"lead": -3}


def test_a_draft_with_other_sources_than_the_commands_survives_every_crash(folder, tab):
    command = DATA / "quartet.flac", "--score", DATA / "quartet.mid"
    with serving(*command) as server:
        page = tab(server.url)
        done(page, page.select_option, "#separation", "lead")
        done(page, page.get_by_label("Gain of lead").fill, "-3")
    with serving(DATA / "quartet.flac", "--sources", 2) as server:
        page = tab(server.url)
        expect(page.locator("#message")).to_contain_text("Other unsaved edits are kept")
    for _ in range(2):
        with serving(*command) as server:
            expect(tab(server.url).get_by_label("Gain of lead")).to_have_value("-3")


def test_space_and_the_arrows_come_back_after_a_dialog_or_a_menu(page):
    Path("out.wav").write_text("earlier")
    page.click("#export")
    page.click("#write")
    expect(page.locator("#offer")).to_be_visible()
    page.keyboard.press("Space")
    expect(page.locator("#play")).to_have_text("Pause")
    assert Path("out.wav").read_text() == "earlier"

    page.keyboard.press("?")
    page.keyboard.press("Escape")
    expect(page.locator("#canvas")).to_be_focused()
    page.click("#separation")
    page.keyboard.press("Escape")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#selection")).to_contain_text("Note")
    expect(page.locator("#separation")).to_have_value("lead")


def test_a_reload_keeps_the_tab(page):
    enter(page, "Restore")
    page.reload()
    expect(page.locator("#restore")).to_have_attribute("aria-pressed", "true")
