import errno
import os
from pathlib import Path

import numpy as np
import pytest
from signals import RATE, noise

import additive
from additive.editor import cache
from additive.errors import warn, warnings_to
from additive.io.audio.reading import open_audio

ARRAYS = {"long": np.arange(3000.0).reshape(-1, 3).T, "word": np.array("steady"), "none": np.empty((0, 4), int)}


@pytest.fixture
def ask(tmp_path, monkeypatch):
    """Return a function that asks the cache for a result, and returns whether it had to be computed."""
    monkeypatch.setattr(cache, "user_cache_path", lambda _: tmp_path)

    def asked(what="a", sound=b"take"):
        made, heard = [], []

        def make():
            made.append(warn("a remark"))
            return dict(ARRAYS)

        with warnings_to(heard.append):
            arrays = cache.cached(sound, what, make)
        assert heard == ["a remark"] and all(np.array_equal(arrays[name], ARRAYS[name]) for name in ARRAYS)
        return bool(made)

    return asked


def entries(folder):
    return list(folder.glob("editor/*"))


def test_a_result_is_made_once_for_each_sound_question_and_release(ask, monkeypatch):
    assert [ask(), ask(), ask("b"), ask(sound=b"other"), ask()] == [True, False, True, True, False]
    monkeypatch.setattr(cache, "source_digest", lambda: b"another release")
    assert ask()


def test_any_damage_is_mended_without_a_word(ask, tmp_path):
    ask()
    [entry], rng = entries(tmp_path), np.random.default_rng(0)
    whole = entry.read_bytes()
    places = [*rng.integers(len(whole), size=10), *range(len(whole) - 14, len(whole))]
    flipped = [whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in places]
    for damaged in (b"", b"abc", bytes(12), whole[:-1], whole[:500], *flipped):
        entry.unlink()
        entry.write_bytes(damaged)
        assert [ask(), ask()] == [True, False]


def test_what_was_used_longest_ago_makes_room(ask, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 60_000)
    for what in "ab":
        ask(what)
    for entry in entries(tmp_path):
        os.utime(entry, (0, 0))
    assert [ask("a"), ask("c"), ask("a"), len(entries(tmp_path)), ask("b")] == [False, True, False, 2, True]


def test_a_full_disk_only_costs_time(ask, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert [ask(), ask(), entries(tmp_path)] == [True, True, []]


def test_one_changed_sample_makes_it_stale(folder):
    def digests():
        with open_audio("a.wav") as file:
            return cache.sound_digest(file, [Path("a.wav")]), cache.sound_digest(file, [])

    sound = 0.1 * noise(20 * RATE)
    additive.write_audio("a.wav", sound, RATE)
    os.utime("a.wav", (0, 0))
    before = digests()
    assert digests() == before
    additive.write_audio("a.wav", sound + 0.1 * (np.arange(len(sound)) == 9000), RATE)
    assert all(old != new for old, new in zip(before, digests(), strict=True))
