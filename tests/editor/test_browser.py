"""The editor from end to end."""

import json
from pathlib import Path

import mido
import numpy as np
import pytest
from browser import NAME, at, done, drag, enter, exported, needs_chromium, serving, settle, until
from playwright.sync_api import expect
from signals import DATA, RATE, band_db, noise, snr, voice

import additive

pytestmark = needs_chromium


def test_select_change_undo_export_and_reopen(page, cli):
    song, rate = additive.read_audio(NAME)
    assert page.locator("#name").inner_text() == NAME
    page.mouse.move(*at(page, 1.9, 523))
    expect(page.locator("#tip")).to_contain_text("C5")
    expect(page.locator("#tip")).to_contain_text("lead")
    page.mouse.click(*at(page, 1.9, 523))
    done(page, page.click, "#remove")
    muted, note = exported(page), slice(int(1.6 * rate), int(2.2 * rate))
    for hz in (1046, 1569, 2093):
        assert band_db(muted[note, 0], hz - 45, hz + 45, rate) < band_db(song[note, 0], hz - 45, hz + 45, rate) - 8
    assert np.array_equal(muted[: int(1.1 * rate)], song[: int(1.1 * rate)])

    done(page, page.keyboard.press, "Control+z")
    assert np.array_equal(exported(page), song)
    done(page, page.get_by_label("Gain of lead").fill, "3")
    assert snr(additive.remix(song, rate, {"lead": 3}), exported(page)) > 60

    enter(page, "Partials")
    drag(page, at(page, 3, 6000), at(page, 4, 200))
    done(page, page.click, "#gain-apply")
    page.mouse.click(*at(page, 1.9, 1046))
    done(page, page.select_option, "#reassign", "rest")
    done(page, page.keyboard.press, "Control+z")
    done(page, page.keyboard.press, "Control+Shift+z")
    enter(page, "Restore")
    done(page, page.check, "#denoise")
    page.reload()
    settle(page)
    expect(page.get_by_label("Gain of lead")).to_have_value("3")
    expect(page.locator("#undo")).to_be_enabled()
    done(page, page.keyboard.press, "Control+s")
    assert [step["selection"]["kind"] for step in json.loads(Path("e.json").read_text())["steps"]] == ["box", "partial"]
    cli("remix", NAME, "--edits", "e.json", "-o", "applied.wav")
    assert np.array_equal(additive.read_audio("applied.wav")[0], exported(page))


def test_playing_follows_the_faders_and_refetches_only_what_changed(page):
    chunks = []
    page.on("request", lambda request: request.url.endswith("sound") and chunks.append(request.post_data_json["chunk"]))
    page.keyboard.press("l")
    page.keyboard.press("Space")
    until(page, "heard() > 0.01")
    for mute in page.locator(".mute").all():
        done(page, mute.click)
    until(page, "heard() < 1e-4")
    page.keyboard.press("1")
    until(page, "heard() > 0.01")
    until(page, "document.getElementById('clock').value > '0:05'")
    until(page, "document.getElementById('clock').value < '0:01'")  # it has looped
    assert chunks in ([0, 1, 2], [1, 2])  # the first may have been fetched on opening
    chunks.clear()
    done(page, page.get_by_label("Mute lead").click)
    settle(page)
    page.mouse.click(*at(page, 3.48, 440))
    with page.expect_request("**/sound"):
        done(page, page.click, "#gain-apply")
    until(page, "document.getElementById('clock').value > '0:05'")
    assert chunks == [1, 2]  # the note rings on into the last


def test_scores_bad_and_good(page):
    done(page, page.get_by_label("Gain of lead").fill, "-6")
    Path("bad.mid").write_text("not a score")
    page.set_input_files("#score", "bad.mid")
    expect(page.locator("#message")).to_contain_text("bad.mid: is not a MIDI or MusicXML file")
    expect(page.get_by_label("Gain of lead")).to_have_value("-6")
    score = mido.MidiFile(DATA / "quartet.mid")
    score.tracks[0].name = "<b>violin</b>"
    score.save("good.mid")
    done(page, page.set_input_files, "#score", "good.mid")
    expect(page.locator(".strip b")).to_have_text(["<b>violin</b>", "clarinet", "horn", "bassoon", "rest"])
    expect(page.locator("#message")).to_contain_text("does not seem to match")
    done(page, page.click, "#undo")
    expect(page.get_by_label("Gain of lead")).to_have_value("-6")


def test_the_bass_and_the_drums_get_faders_that_the_edits_file_keeps(page):
    song, rate = additive.read_audio(DATA / "song.flac")
    done(page, page.select_option, "#separation", "lead,bass,drums")
    done(page, page.get_by_label("Gain of drums").fill, "-6")
    assert snr(additive.remix(song, rate, {"drums": -6}), exported(page)) > 60
    done(page, page.keyboard.press, "Control+s")
    assert json.loads(Path("e.json").read_text())["sources"] == {"band": ["lead", "bass", "drums"]}
    page.reload()
    expect(page.locator("#separation")).to_have_value("lead,bass,drums")


def test_the_meter_shows_an_overload_and_export_avoids_it(page):
    typed = page.get_by_label("Decibels for lead")
    typed.fill("17.3")
    assert done(page, typed.press, "Enter")["edits"]["faders"]["lead"]["gain_db"] == 17.3
    page.click("#play")
    expect(page.locator("#peak")).to_have_class("over")
    assert 0.9 < np.abs(exported(page)).max() < 0.99
    expect(page.locator("#message")).to_contain_text("lowered by")
    page.click("#export")
    page.select_option("#format", ".flac")
    page.select_option("#headroom", "0")
    done(page, page.click, "#write")
    expect(page.locator("#message")).to_contain_text("more headroom")
    assert "--" not in page.inner_text("#message")
    assert np.abs(additive.read_audio("out.flac")[0]).max() > 0.999


def test_denoising_shows_and_takes_a_sample_and_hum(folder, tab):
    sound = (
        np.pad(voice(330, 4), (0, 2 * RATE))
        + 0.01 * noise(6 * RATE)
        + 0.03 * np.sin(np.arange(6 * RATE) * 100 * np.pi / RATE)
    )
    additive.write_audio("a.wav", sound, RATE)
    with serving("a.wav") as server:
        page = tab(server.url)
        enter(page, "Restore")
        brightness = (
            "canvas.getContext('2d').getImageData(800, 360, 100, 40).data.reduce((a, b, i) => a + b * (i % 4 == 2), 0)"
        )
        before = page.evaluate(brightness)
        done(page, page.check, "#denoise")
        until(page, f"{brightness} < {0.9 * before}")
        drag(page, at(page, 4.5), at(page, 5.5))
        assert done(page, page.click, "#sample")["edits"]["noise_range"] == pytest.approx([4.5, 5.5], abs=0.02)
        done(page, page.check, "#hum")
        done(page, page.fill, "#amount", "25")  # This is the default of `denoise`.
        settle(page)
        span = tuple(done(page, page.click, "#save")["edits"]["noise_range"])
        assert snr(additive.denoise(additive.read_audio("a.wav")[0], RATE, span, hum=True), exported(page)) > 80


def test_faint_partials_hide_and_the_overview_scrolls(page):
    enter(page, "Partials")
    page.mouse.move(*at(page, 1.9, 3139))
    expect(page.locator("#tip")).to_be_visible()
    page.locator("#faint").fill("10")
    settle(page)
    page.mouse.move(*at(page, 1.91, 3139))
    expect(page.locator("#tip")).to_be_hidden()
    page.keyboard.press("+")
    strip = page.locator("#overview")
    strip.click(position={"x": strip.bounding_box()["width"] - 5, "y": 10})
    expect(strip).to_have_attribute("aria-valuenow", "3")
    strip.press("ArrowLeft")
    expect(strip).to_have_attribute("aria-valuenow", "2.25")


def test_a_narrow_window_holds_it_all(server, tab):
    page = tab(server.url, 390, 800)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("#canvas").bounding_box()["width"] == 390
