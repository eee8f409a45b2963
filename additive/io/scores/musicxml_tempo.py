"""This module reads the tempo that a MusicXML direction gives, in quarter notes a minute."""

import re
from xml.etree.ElementTree import Element

_QUARTERS = {"long": 16, "breve": 8, "whole": 4, "half": 2, "quarter": 1, "eighth": 0.5, "16th": 0.25, "32nd": 0.125}
# In text, a beat is a symbol of Unicode or SMuFL (the standard layout of music fonts), or the letter that a notation
# font draws as a note. These are the half, quarter and eighth notes, with their lengths in quarter notes.
_SYMBOLS = {
    **dict.fromkeys("h\U0001d15e\ueca3\ue1d3", 2.0),
    **dict.fromkeys("q♩\U0001d15f\ueca5\ue1d5", 1.0),
    **dict.fromkeys("e♪\U0001d160\ueca7\ue1d7", 0.5),
}
# This matches a metronome mark that is typed as text, such as "♩. = 60".
_TYPED_METRONOME = re.compile(
    rf"(?<!\w)(?P<beat>[{''.join(_SYMBOLS)}]) ?(?P<dot>[.\uecb7\ue1e7]?) ?[=≈](?P<tempo>\D{{0,10}}\d.*)"
)
# This matches a number, or a range such as "60-66" or "60 to 66".
_NUMBER_OR_RANGE = re.compile(r"(?P<low>\d+(?:[.,]\d+)?)(?:\s*(?:[-‐‑‒–—−~/]|to|bis|à|a)\s*(?P<high>\d+(?:[.,]\d+)?))?")
# A tempo outside these limits, in beats a minute, is a typing mistake.
_MIN_BPM = 1
_MAX_BPM = 10_000
_MAX_TEXT_CHARACTERS = 200  # Only this much of a direction is searched.


def printed_words(direction: Element) -> str:
    """Return the text of a direction, with single spaces between its words."""
    text = " ".join(words.text or "" for words in direction.iter("words"))
    return " ".join(text[:_MAX_TEXT_CHARACTERS].split())


def read_tempo(direction: Element) -> float | None:
    """Return the tempo for playback, or else that of a metronome mark, or else one typed as text, or else None."""
    for sound in direction.iter("sound"):
        if bpm := _parse_bpm(sound.get("tempo", "")):
            return bpm
    for mark in direction.iter("metronome"):
        beats = [mark, *mark.findall("beat-unit-tied")]
        if (bpm := _parse_bpm(mark.findtext("per-minute", ""))) and (quarters := sum(map(_beat_quarters, beats))):
            return bpm * quarters
    if (match := _TYPED_METRONOME.search(printed_words(direction))) and (bpm := _parse_bpm(match["tempo"])):
        return bpm * _SYMBOLS[match["beat"]] * _dot_factor(len(match["dot"]))
    return None


def _dot_factor(dots: int) -> float:
    """Return the factor by which dots lengthen a note: 1.5 for one dot, and 1.75 for two."""
    return 2 - 0.5**dots


def _beat_quarters(beat: Element) -> float:
    """Return the length of a metronome mark's beat in quarter notes, or 0 if it is of no known kind."""
    undotted = _QUARTERS.get(beat.findtext("beat-unit", "").strip(), 0)
    return undotted * _dot_factor(len(beat.findall("beat-unit-dot")))


def _parse_bpm(text: str) -> float | None:
    """Return the beats a minute in text such as "60" or "c. 60", or None. A range such as "60-66" gives its middle."""
    if not (match := _NUMBER_OR_RANGE.search(text[:_MAX_TEXT_CHARACTERS])):
        return None
    low = float(match["low"].replace(",", "."))
    high = float(match["high"].replace(",", ".")) if match["high"] else low
    bpm = (low + max(low, high)) / 2
    return bpm if _MIN_BPM <= bpm <= _MAX_BPM else None
