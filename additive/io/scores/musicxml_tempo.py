"""The tempo that a MusicXML direction gives, in quarter notes a minute."""

import re
from xml.etree.ElementTree import Element

_QUARTERS = {"long": 16, "breve": 8, "whole": 4, "half": 2, "quarter": 1, "eighth": 0.5, "16th": 0.25, "32nd": 0.125}
# In words, a beat is a symbol of Unicode or SMuFL, or the letter that a notation font draws as one.
_SYMBOLS = {
    **dict.fromkeys("h\U0001d15e\ueca3\ue1d3", 2.0),
    **dict.fromkeys("q♩\U0001d15f\ueca5\ue1d5", 1.0),
    **dict.fromkeys("e♪\U0001d160\ueca7\ue1d7", 0.5),
}
_IN_WORDS = re.compile(rf"(?<!\w)([{''.join(_SYMBOLS)}]) ?([.\uecb7\ue1e7]?) ?[=≈](\D{{0,10}}\d.*)")
_RATE = re.compile(r"(\d+(?:[.,]\d+)?)(?:\s*(?:[-‐‑‒–—−~/]|to|bis|à|a)\s*(\d+(?:[.,]\d+)?))?")
_SLOWEST, _FASTEST = 1, 10_000  # beats a minute; anything else is a slip
_MAX_WORDS = 200  # characters of a direction that are looked at


def words_of(direction: Element) -> str:
    return " ".join(" ".join(words.text or "" for words in direction.iter("words"))[:_MAX_WORDS].split())


def tempo_of(direction: Element) -> float | None:
    """The tempo for playback comes before the printed one."""
    for sound in direction.iter("sound"):
        if rate := _rate(sound.get("tempo", "")):
            return rate
    for mark in direction.iter("metronome"):
        beats = [mark, *mark.findall("beat-unit-tied")]
        if (rate := _rate(mark.findtext("per-minute", ""))) and (quarters := sum(map(_quarters, beats))):
            return rate * quarters
    if (match := _IN_WORDS.search(words_of(direction))) and (rate := _rate(match[3])):
        return rate * _SYMBOLS[match[1]] * (1.5 if match[2] else 1)
    return None


def _quarters(beat: Element) -> float:
    return _QUARTERS.get(beat.findtext("beat-unit", "").strip(), 0) * (2 - 0.5 ** len(beat.findall("beat-unit-dot")))


def _rate(text: str) -> float | None:
    """Of "60" or "c. 60", or the middle of "60-66"."""
    if not (match := _RATE.search(text[:_MAX_WORDS])):
        return None
    low, high = (float(number.replace(",", ".")) for number in match.groups(match[1]))
    rate = (low + max(low, high)) / 2
    return rate if _SLOWEST <= rate <= _FASTEST else None
