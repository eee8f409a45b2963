"""Draw every picture in docs/images again. Run it from the top of a clone, with the test extra and Chromium."""

import os
import re
import runpy
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import additive

ROOT = Path(__file__).resolve().parents[1]
DATA, IMAGES = ROOT / "data", ROOT / "docs/images"


def draw_examples() -> None:
    """Run the tutorial and the examples that draw a picture, and keep what they write into out/."""
    shutil.copytree(DATA, "data")
    names: dict[str, object] = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.DOTALL):
        exec(code, names)
    for example in ("bias", "cramer_rao", "resolution"):
        runpy.run_path(str(ROOT / f"examples/{example}.py"))
    for picture in Path("out").glob("*.png"):
        shutil.copy(picture, IMAGES)


def draw_models() -> None:
    (flute, rate), (piano, _) = (additive.read_audio(DATA / f"{name}.flac") for name in ("flute", "piano"))
    additive.write_audio("duet.wav", 0.7 * flute + np.pad(piano, (0, len(flute) - len(piano))), rate, bits="float")
    additive.analyze_file("duet.wav", "duet.npz", compact=True, plot=IMAGES / "compact.png")
    additive.notes_file(DATA / "quartet.flac", plot=IMAGES / "notes.png")
    additive.separate_file(DATA / "quartet.flac", "stems", score=DATA / "quartet.mid", plot=IMAGES / "partials.png")


def photograph_editor() -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    from browser import at, browsing, done, enter, serving, settle

    with browsing() as tab:
        with serving(DATA / "quartet.flac", "--score", DATA / "quartet.mid") as server:
            page = tab(server.url, height=800)
            page.mouse.click(*at(page, 2.4, 784))
            page.fill("#shift", "2")
            done(page, page.click, "#shift-apply")
            page.keyboard.press("0")
            page.wait_for_timeout(3000)  # The note is played once.
            page.screenshot(path=IMAGES / "editor.png")
        with serving(DATA / "record.flac") as server:
            page = tab(server.url)
            enter(page, "Restore")
            for box in ("#clicks", "#denoise"):
                done(page, page.check, box)
                settle(page)
            for key in ("+", "+", "ArrowRight"):
                page.keyboard.press(key)
                settle(page)
            page.screenshot(path=IMAGES / "editor_restore.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        os.environ["XDG_STATE_HOME"] = f"{folder}/state"  # The editor's drafts are thrown away with the folder.
        draw_examples()
        draw_models()
        photograph_editor()
