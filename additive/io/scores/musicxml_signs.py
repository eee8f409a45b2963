"""Repeat signs and jumps in MusicXML. They hold for the whole score, whichever part carries them."""

import re
from itertools import pairwise
from xml.etree.ElementTree import Element

from ...errors import InputError
from .musicxml_bars import Bar
from .musicxml_tempo import words_of
from .repeats import Signs

MAX_REPEATS = 32


def signs_of(columns: list[list[Bar]]) -> list[Signs]:
    """`columns` holds each bar of every part."""
    signs = [Signs(), *(Signs(column[0].number) for column in columns), Signs()]
    for index, column in enumerate(columns, 1):
        for bar in column:
            for at, mark in bar.marks:
                # A sign on a barline ends the bar on its left, and starts the one on its right.
                side = mark.get("location", "right") if mark.tag == "barline" else None
                ended = signs[index - (side == "left")]
                started = signs[index + (side == "right" or (side is None and 0 < bar.length <= at))]
                _read_repeats(mark, started, ended, signs[index])
                _read_jumps(mark, started, ended, signs[index])
    for (before, after), ended, started in zip(pairwise(columns), signs[1:], signs[2:], strict=False):
        is_final = any(mark.findtext("bar-style") == "light-heavy" for bar in before for _, mark in bar.marks)
        is_new = {bar.metre for bar in before} != {bar.metre for bar in after}
        started.starts_movement = is_final and is_new and not (ended.times or ended.fine)
    _pair_codas(signs[1:-1])
    _delay_jumps(signs[1:-1])
    return signs[1:-1]


def _read_repeats(mark: Element, started: Signs, ended: Signs, own: Signs) -> None:
    for repeat in mark.findall("repeat"):
        if repeat.get("direction") == "forward":
            (started if mark.get("location") else own).opens = True
            continue
        times = repeat.get("times", "2").strip()
        if not times.isdecimal():
            raise InputError(f"bar {own.number} is damaged: it repeats {times[:20]!r} times")
        if float(times) > MAX_REPEATS:
            raise InputError(f"repeats a passage over {MAX_REPEATS} times, which is the limit")
        ended.times = max(ended.times, int(float(times)), 1)
        ended.repeats_again |= repeat.get("after-jump") == "yes"
    for ending in mark.findall("ending"):
        if ending.get("type") == "start":
            own.ending |= _passes(ending.get("number", "")) or _passes(ending.text or "")
        else:
            ended.ending_stops = True


def _passes(text: str) -> set[int]:
    """Of "1, 2" or "1.-3."."""
    spans = re.findall(r"(\d{1,2})(?:\.? ?[-–] ?(\d{1,2}))?", text[:100])
    return {number for low, high in spans for number in range(int(low), int(high or low) + 1)} - {0}


def _read_jumps(mark: Element, started: Signs, ended: Signs, own: Signs) -> None:
    """From the marks for playback, and from the printed ones, which are all that many files have."""
    sound = {key: value for element in mark.iter("sound") for key, value in element.items()}
    if mark.tag == "barline":
        sound |= mark.attrib
    words = words_of(mark).casefold()
    coda_sign, segno_sign = (
        mark.find(f".//{tag}") is not None or not set(symbols).isdisjoint(words)
        for tag, symbols in (("coda", "𝄌\ue048"), ("segno", "𝄋\ue047"))
    )
    words = re.sub(r"[\W_]+", " ", words).strip()
    own.opens |= sound.get("forward-repeat") == "yes"
    ended.fine |= "fine" in sound or words == "fine"
    da_capo = sound.get("dacapo") == "yes" or re.search(r"\b(d c|da capo)\b|^dc\b", words)
    dal_segno = "dalsegno" in sound or re.search(r"\b(d s|dal segno)\b|^ds\b", words)
    if da_capo or dal_segno:
        ended.da_capo |= bool(da_capo)
        if dal_segno and sound.get("dacapo") != "yes":
            ended.dal_segno = sound.get("dalsegno") or ended.dal_segno or ""
        ended.until = "coda" if "coda" in words else "fine" if "fine" in words else ended.until
        ended.repeats_again |= bool(re.search(r"\b(con|with) rep", words))
        return
    if "segno" in sound or segno_sign:
        started.segnos.add(sound.get("segno", ""))
    if "tocoda" in sound or re.match(r"(to|al|alla) coda\b", words) or (coda_sign and words in ("to", "al")):
        ended.to_coda = sound.get("tocoda") or ended.to_coda or ""
    elif "coda" in sound or coda_sign or words == "coda":
        started.codas.add(sound.get("coda", ""))
        ended.coda_sign |= coda_sign


def _delay_jumps(signs: list[Signs]) -> None:
    """Long words start a bar before the closing repeat sign that they belong to."""
    for bar, last in pairwise(signs):
        if (
            (bar.da_capo or bar.dal_segno is not None)
            and last.times
            and not (bar.times or last.opens or last.ending or last.codas)
        ):
            last.da_capo, last.dal_segno, last.until = bar.da_capo, bar.dal_segno, bar.until
            bar.da_capo, bar.dal_segno = False, None


def _pair_codas(signs: list[Signs]) -> None:
    """With no "to coda", the first of two coda signs stands for it."""
    first = next((i for i, bar in enumerate(signs) if bar.coda_sign), len(signs))
    if any(bar.codas for bar in signs[first + 2 :]) and all(bar.to_coda is None for bar in signs):
        signs[first].to_coda = ""
        signs[first + 1].codas.clear()
