"""The Restore view."""

import numpy as np
import pytest
from browser import at, done, drag, enter, exported, needs_chromium, serving, settle, until
from playwright.sync_api import expect
from signals import RATE, hiss, snr, string

import additive

pytestmark = needs_chromium


def pixels(page, colour, top, height):
    """How many in those rows have that colour."""
    return page.evaluate(
        """([colour, top, height]) =>
            new Uint32Array(canvas.getContext('2d').getImageData(78, top, 900, height).data.buffer)
            .filter((pixel) => pixel === (0xff000000 | colour) >>> 0).length""",
        [int.from_bytes(bytes.fromhex(colour), "little"), top, height],
    )


def test_damage_is_shown_rejected_marked_heard_and_exported(folder, tab, cli):
    clean = sum(string(hz, 0.1, 3.9, 4, decay=3) for hz in (196, 247, 330))
    clean += hiss(clean, 40)
    damaged, gap = clean.clip(-0.5, 0.5), slice(round(2.99 * RATE), round(3.01 * RATE))
    damaged[[RATE, 2 * RATE]] += 0.2
    damaged[gap] *= np.hanning(gap.stop - gap.start)[::-1] * -0.8 + 1
    additive.write_audio("a.wav", damaged, RATE, bits="float")
    with serving("a.wav") as server:
        page = tab(server.url)
        enter(page, "Restore")
        expect(page.locator("#clicks-found")).to_contain_text("clicks")
        expect(page.locator("#clipping-found")).to_contain_text("passage")
        expect(page.locator("#wow-found")).to_have_text("none found")
        settle(page)
        assert pixels(page, "ff7b9c", 24, 4) and pixels(page, "f2e863", 24, 400)
        assert np.array_equal(exported(page), additive.read_audio("a.wav")[0])  # looking changes nothing

        for kind in ("#clipping", "#clicks"):
            done(page, page.check, kind)
        settle(page)
        page.mouse.click(*at(page, 2))
        expect(page.locator("#mark")).to_contain_text("Click at 0:0")
        done(page, page.keyboard.press, "Delete")
        expect(page.locator("#reject")).to_have_text("Accept")
        drag(page, at(page, 2.98), at(page, 3.02))
        assert done(page, page.click, "#gap")["edits"]["repair"]["gaps"] == [pytest.approx([2.98, 3.02], abs=0.005)]
        sound = exported(page)
        assert sound[[RATE, 2 * RATE]] - clean[[RATE, 2 * RATE]] == pytest.approx([0, 0.2], abs=0.02)
        assert snr(clean[gap], sound[gap]) > 20

        page.keyboard.press("5")
        page.mouse.click(at(page, 1.9)[0], at(page, 1.9)[1] - 40)
        page.keyboard.press("Space")
        until(page, "clock.value > '0:02.1'")
        level = "parseFloat(peak.textContent.replace('−', '-'))"
        assert not page.evaluate(f"{level} > -30")  # neither the music nor the rejected click
        until(page, f"{level} > -30")  # but what the gap's filling changed
        done(page, page.click, "#save")
    cli("remix", "a.wav", "--edits", "e.json", "-o", "again.wav")
    assert np.array_equal(sound, additive.read_audio("again.wav")[0])


def test_the_speed_is_drawn_and_steadied(folder, tab):
    times = np.arange(6 * 16000) / 16000
    wavering = times + 0.008 / (2 * np.pi) * np.sin(2 * np.pi * times)
    chord = sum(0.05 / h * np.sin(2 * np.pi * h * hz * wavering) for hz in (196, 277, 349, 523) for h in (1, 2, 3))
    additive.write_audio("a.wav", chord, 16000, bits="float")
    with serving("a.wav") as server:
        page = tab(server.url)
        enter(page, "Restore")
        expect(page.locator("#wow-found")).to_contain_text("% at 1.0 Hz")
        settle(page)
        top = int(page.evaluate("JSON.parse(canvas.dataset.shown).top"))
        assert pixels(page, "7ee787", top - 84, 20) and pixels(page, "7ee787", top - 20, 20)
        done(page, page.check, "#wow")
        assert (
            snr(additive.repair(additive.read_audio("a.wav")[0], 16000, clicks=False, wow=True), exported(page)) > 100
        )


def test_a_clean_song_says_that_nothing_is_taken(page):
    enter(page, "Restore")
    done(page, page.check, "#denoise")
    expect(page.locator("#hiss-taken")).to_have_text("no hiss found; nothing taken")
    for kind in ("clicks", "clipping"):
        expect(page.locator(f"#{kind}-found")).to_have_text("none found")
