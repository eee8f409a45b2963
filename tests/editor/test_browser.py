"""The editor from end to end, in headless Chromium."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import mido
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from signals import DATA, band_db, snr

import additive

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("CI"), reason="no Chromium on PATH: the editor's page is not tested"
)
NAME = "<img src=x onerror=alert(1)>.flac"
expect.set_options(timeout=90_000)

# Records the peak of whatever the page plays.
LISTEN = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target) {
  if (target instanceof AudioDestinationNode) connect.call(this, (window.ear ??= new AnalyserNode(this.context)));
  return connect.call(this, target);
};
window.heard = () => {
  const samples = new Float32Array(2048);
  window.ear?.getFloatTimeDomainData(samples);
  return Math.max(...samples);
};
"""


@pytest.fixture
def server(folder):
    shutil.copy(DATA / "song.flac", NAME)
    words = [sys.executable, "-m", "additive", "edit", NAME, "-o", "out.wav", "--edits", "e.json", "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.url = process.stdout.readline().split()[-1]
        yield process
        process.kill()


@pytest.fixture
def page(server):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking"])
        page, errors = browser.new_page(viewport={"width": 1280, "height": 720}, bypass_csp=False), []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: errors.append(dialog.message) if dialog.type == "alert" else dialog.accept())
        page.add_init_script(LISTEN)
        page.goto(server.url)
        settle(page)
        yield page
        browser.close()
    assert not errors


def settle(page):
    expect(page.locator("#export")).to_be_enabled()
    expect(page.locator("#canvas")).to_have_attribute("aria-busy", "false")


def at(page, seconds, hz):
    """The pixel of a point in the opening view: 6 s by 55 to 10,000 Hz, inside the axes."""
    box = page.locator("#canvas").bounding_box()
    height = np.log(10000 / hz) / np.log(10000 / 55)
    return box["x"] + 78 + seconds / 6 * (box["width"] - 78), box["y"] + 24 + height * (box["height"] - 24)


def done(page, action, *arguments):
    with page.expect_response(
        lambda response: response.url.rpartition("/")[2] in ("change", "undo", "redo", "save", "export")
    ) as reply:
        action(*arguments)
    return reply.value.json()


def exported(page):
    done(page, page.click, "#export")
    return additive.read_audio("out.wav")[0]


def until(page, condition):
    for _ in range(600):
        if page.evaluate(condition):
            return
        page.wait_for_timeout(25)
    raise AssertionError(condition)


def test_select_change_undo_export_and_reopen(page, cli):
    song, rate = additive.read_audio(NAME)
    assert page.locator("#name").inner_text() == NAME
    page.mouse.move(*at(page, 1.9, 1046))
    expect(page.locator("#tip")).to_contain_text("C6")
    expect(page.locator("#tip")).to_contain_text("lead")
    page.mouse.click(*at(page, 1.9, 1046))
    done(page, page.click, "#remove")
    muted, note = exported(page), slice(int(1.6 * rate), int(2.2 * rate))
    for hz in (1046, 1569, 2093):
        assert band_db(muted[note, 0], hz - 45, hz + 45, rate) < band_db(song[note, 0], hz - 45, hz + 45, rate) - 8
    assert np.array_equal(muted[: int(1.3 * rate)], song[: int(1.3 * rate)])

    done(page, page.keyboard.press, "Control+z")
    assert np.array_equal(exported(page), song)
    done(page, page.get_by_label("Gain of lead").fill, "3")
    assert snr(additive.remix(song, rate, {"lead": 3}), exported(page)) > 60

    page.mouse.move(*at(page, 3, 700))
    page.mouse.down()
    page.mouse.move(*at(page, 4, 200), steps=3)
    page.mouse.up()
    done(page, page.click, "#apply")
    page.keyboard.press("p")
    page.mouse.click(*at(page, 1.9, 1046))
    done(page, page.select_option, "#give", "rest")
    done(page, page.keyboard.press, "Control+z")
    done(page, page.keyboard.press, "Control+Shift+z")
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
    assert chunks == [0, 1, 2]
    page.mouse.click(*at(page, 3.48, 880))
    with page.expect_request("**/sound"):
        done(page, page.click, "#apply")
    until(page, "document.getElementById('clock').value > '0:05'")
    assert chunks[3:] == [1]


def test_scores_bad_and_good(page, server):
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

    server.send_signal(signal.SIGINT)
    assert any("unsaved edits" in server.stderr.readline() for _ in range(2))
    done(page, page.click, "#save")
    server.send_signal(signal.SIGINT)
    assert server.wait(60) == 0
