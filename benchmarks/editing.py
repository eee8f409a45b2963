"""How long a user waits for the editor, measured in Chromium. The browser shares the cores with the server."""

import json
import math
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from material import RATE, Material
from whole_runs import COMMAND

import additive

_SONG_SECONDS = 240
_DRAG_COUNT = 12
_DRAG_SEMITONES = 2
_REOPENING_COUNT = 5
# A note is dragged only if it lies this ratio below the top of the view, so that it stays in view.
_TOP_MARGIN_RATIO = 1.2
# The pitch axis takes this much of the canvas's left side, as LEFT in the page's view.js.
_AXIS_PIXELS = 78
# This script records in `waits` the milliseconds from each release of the mouse until the next sound is due.
_STOPWATCH = """
window.waits = [];
addEventListener("pointerup", () => (window.dropped = performance.now()), true);
const { start } = AudioBufferSourceNode.prototype;
AudioBufferSourceNode.prototype.start = function (when, ...rest) {
  window.sounded = true;
  if (window.dropped) waits.push(performance.now() - dropped + 1000 * (when - this.context.currentTime));
  window.dropped = 0;
  start.call(this, when, ...rest);
};
"""
_IS_DRAWN = "document.body.ariaBusy === 'false' && canvas.ariaBusy === 'false'"


def _wait_until(page: Any, condition: str) -> None:
    """Wait until a JavaScript expression is true in the page."""
    page.evaluate(f"async () => {{ while (!({condition})) await new Promise((done) => setTimeout(done, 20)); }}")


@contextmanager
def _open_editor(browser: Any, folder: str) -> Iterator[tuple[Any, float]]:
    """Run `additive edit` on the song in `folder`, and yield its page and the time at which the command started."""
    page = browser.new_page()
    # The cache is shared between openings. The drafts are not, so each opening starts without edits.
    environment = {"XDG_CACHE_HOME": folder, "XDG_STATE_HOME": tempfile.mkdtemp(dir=folder)}
    page.add_init_script(_STOPWATCH)
    command = [*COMMAND, "edit", f"{folder}/song.flac", "--no-browser"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | environment) as server:
        try:
            page.goto(server.stdout.readline().split()[-1])
            _wait_until(page, "!play.disabled")
            yield page, started
        finally:
            page.close()
            server.kill()


def _notes_in_view(page: Any) -> list[dict[str, Any]]:
    """Return the notes that lie wholly within the time that the page shows."""
    view = json.loads(page.get_attribute("#canvas", "data-shown"))
    notes = page.request.post(f"{page.url}notes", data=view | {"width": 1, "height": 1}).json()
    return [note for note in notes if view["start"] < note["start"] and note["end"] < view["stop"]]


def _move_mouse(page: Any, view: dict[str, float], canvas: dict[str, float], seconds: float, hz: float) -> None:
    """Move the mouse to a time and a frequency. `canvas` is the bounding box in which `view` is drawn."""
    share_across = (seconds - view["start"]) / (view["stop"] - view["start"])
    share_down = math.log(view["high"] / hz) / math.log(view["high"] / view["low"])
    x = canvas["x"] + _AXIS_PIXELS + share_across * (canvas["width"] - _AXIS_PIXELS)
    y = canvas["y"] + view["top"] + share_down * (canvas["height"] - view["top"])
    page.mouse.move(x, y, steps=3)


def _drag_longest_note(page: Any) -> None:
    """Drag the first source's longest note in view upward. Then turn the page, so that the next note is a new one."""
    view = json.loads(page.get_attribute("#canvas", "data-shown"))
    canvas = page.locator("#canvas").bounding_box()
    notes = [note for note in _notes_in_view(page) if view["low"] < note["pitch"] < view["high"] / _TOP_MARGIN_RATIO]
    if notes:
        first_source = min(note["source"] for note in notes)
        candidates = [note for note in notes if note["source"] == first_source]
        longest = max(candidates, key=lambda note: note["end"] - note["start"])
        middle = (longest["start"] + longest["end"]) / 2
        for semitones, use_button in ((0, page.mouse.down), (_DRAG_SEMITONES, page.mouse.up)):
            _move_mouse(page, view, canvas, middle, longest["pitch"] * 2 ** (semitones / 12))
            use_button()
            page.wait_for_timeout(300)
        page.wait_for_timeout(2000)
    page.keyboard.press("PageDown")
    _wait_until(page, _IS_DRAWN)


def editor(material: Material) -> Iterator[tuple]:
    """Yield the heading and the rows of the table of the editor's waiting times."""
    from playwright.sync_api import sync_playwright

    songs = [voice + backing for voice, backing, rate in material.whole_songs() if voice.ndim == 2 and rate == RATE]
    song = np.resize(np.concatenate(songs), (_SONG_SECONDS * RATE, 2)) if songs else material.stereo(_SONG_SECONDS)
    yield "A 4 min stereo FLAC", "Seconds"
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        additive.write_audio(f"{folder}/song.flac", 0.9 * song / np.abs(song).max(), RATE)
        subprocess.run([*COMMAND, "compile"], check=True, capture_output=True)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        with _open_editor(browser, folder) as (page, started):
            page.keyboard.press("Space")
            _wait_until(page, "window.sounded")
            yield "From the command until it plays", time.perf_counter() - started
            page.keyboard.press("Space")
            while not page.request.post(f"{page.url}state", data={}).json()["editable"]:
                page.wait_for_timeout(50)
            _wait_until(page, "canvas.ariaBusy === 'false'")
            yield "Until the notes in view can be changed", time.perf_counter() - started
            _wait_until(page, _IS_DRAWN)
            yield "Until the whole song is analysed", time.perf_counter() - started
            page.wait_for_timeout(3000)
            for _ in range(_DRAG_COUNT):
                _drag_longest_note(page)
            waits = np.array(page.evaluate("waits")) / 1000
            yield f"From dropping a note until it sounds, median of {len(waits)}", float(np.median(waits))
            yield "The slowest of those", float(waits.max())
        openings = []
        for _ in range(_REOPENING_COUNT):
            with _open_editor(browser, folder) as (page, started):
                _wait_until(page, _IS_DRAWN)
                openings.append(time.perf_counter() - started)
        yield f"Opening it again, until all is drawn, median of {_REOPENING_COUNT}", float(np.median(openings))
