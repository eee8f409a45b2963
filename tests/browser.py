"""Helpers that run the editor, and drive its page in headless Chromium."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import additive

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
needs_chromium = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("CI"), reason="no Chromium on PATH: the editor's page is not tested"
)
# The recording has a name that would run a script if the page took it for HTML.
NAME = "<img src=x onerror=alert(1)>.flac"
expect.set_options(timeout=90_000)

AXIS_WIDTH = 78  # The plot begins this many pixels from the left of the canvas.
UPPER_WAVEFORM_Y = 50  # This row of pixels lies in the first channel's waveform.

# This script taps the page's output, and defines heard(), which returns the peak of what is playing.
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


@contextmanager
def serving(source, *flags, output="out.wav"):
    """Run `additive edit` on a file, and yield its process, with the page's address as `url`."""
    words = [sys.executable, "-m", "additive", "edit", str(source), "--edits", "e.json", "--no-browser"]
    words += ["-o", output] if output else []
    with subprocess.Popen(
        [*words, *map(str, flags)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=None if sys.platform == "win32" else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            process.url = process.stdout.readline().split()[-1]
            yield process
        finally:
            process.kill()


@contextmanager
def browsing():
    """Yield a function that opens an address in a new tab. An error or an alert in any page fails the test."""
    errors = []

    def tab(url, width=1280, height=720):
        page = browser.new_page(viewport={"width": width, "height": height})
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: errors.append(dialog.message) if dialog.type == "alert" else dialog.accept())
        page.add_init_script(LISTEN)
        page.goto(url)
        settle(page)
        return page

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking"])
        yield tab
        browser.close()
    assert not errors


def settle(page):
    """Wait until the analysis has finished and the canvas is up to date."""
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#canvas")).to_have_attribute("aria-busy", "false")


def shown(page):
    """Return the range in view: start and stop in seconds, low and high in Hz, and the plot's top in pixels."""
    return json.loads(page.get_attribute("#canvas", "data-shown"))


def at(page, seconds, hz=None):
    """Return the pixel of a time and a frequency in the plot, or with no `hz`, of that time in the waveform."""
    box, view = page.locator("#canvas").bounding_box(), shown(page)
    across = (seconds - view["start"]) / (view["stop"] - view["start"])
    x = box["x"] + AXIS_WIDTH + across * (box["width"] - AXIS_WIDTH)
    if hz is None:
        return x, box["y"] + UPPER_WAVEFORM_Y
    height = np.log(view["high"] / hz) / np.log(view["high"] / view["low"])
    assert 0 < height < 1
    return x, box["y"] + view["top"] + height * (box["height"] - view["top"])


def enter(page, tab):
    """Switch to the mode "Notes", "Partials" or "Restore"."""
    page.get_by_role("button", name=tab, exact=True).click()
    settle(page)


def done(page, action, *arguments):
    """Call `action`, wait until the server has answered the request that it causes, and return that answer."""
    with page.expect_response(
        lambda response: (
            response.url.rpartition("/")[2] in ("change", "undo", "redo", "save", "export") and response.status != 409
        )
    ) as reply:
        action(*arguments)
    return reply.value.json()


def exported(page):
    """Export the mix, and return its samples."""
    Path("out.wav").unlink(missing_ok=True)
    settle(page)
    page.click("#export")
    page.select_option("#what", "mix")
    done(page, page.click, "#write")
    return additive.read_audio("out.wav")[0]


def drag(page, start, stop):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*stop, steps=3)
    page.mouse.up()


def until(page, condition):
    """Wait until a JavaScript expression is true, and fail if that takes over about 15 seconds."""
    for _ in range(600):
        if page.evaluate(condition):
            return
        page.wait_for_timeout(25)
    raise AssertionError(condition)
