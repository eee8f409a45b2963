"""This module reads the repeat signs and jumps of a MusicXML score.

A sign holds for the whole score, whichever part carries it.
"""

import re
from itertools import pairwise
from xml.etree.ElementTree import Element

from ...errors import InputError
from .musicxml_bars import Bar
from .musicxml_tempo import printed_words
from .repeats import Signs

MAX_REPEATS = 32
# Each sign has one character in Unicode, and one in SMuFL, the standard layout of music fonts.
_CODA_CHARACTERS = "𝄌\ue048"
_SEGNO_CHARACTERS = "𝄋\ue047"
_FINAL_BARLINE = "light-heavy"


def read_signs(columns: list[list[Bar]]) -> list[Signs]:
    """Return the signs of each bar. Each item of `columns` is one bar of every part."""
    # A spare bar at each end takes the signs that point outside the score.
    padded = [Signs(), *(Signs(column[0].number) for column in columns), Signs()]
    for index, column in enumerate(columns, 1):
        previous, current, following = padded[index - 1 : index + 2]
        for bar in column:
            for position, mark in bar.marks:
                # A sign on a barline ends the bar on its left, and starts the one on its right. A direction that
                # stands after the bar's last note also starts the next bar.
                side = mark.get("location", "right") if mark.tag == "barline" else None
                is_at_bar_end = side == "right" or (side is None and 0 < bar.length <= position)
                ended = previous if side == "left" else current
                started = following if is_at_bar_end else current
                _read_repeats(mark, started, ended, current)
                _read_jumps(mark, started, ended, current)
    signs = padded[1:-1]
    _mark_movements(signs, columns)
    _infer_to_coda(signs)
    _move_jumps_to_repeat_signs(signs)
    return signs


def _mark_movements(signs: list[Signs], columns: list[list[Bar]]) -> None:
    """Start a new movement where the metre changes after a final barline that has no repeat sign or fine."""
    for (before, after), (ended, started) in zip(pairwise(columns), pairwise(signs), strict=True):
        is_final = any(mark.findtext("bar-style") == _FINAL_BARLINE for bar in before for _, mark in bar.marks)
        changes_metre = {bar.metre for bar in before} != {bar.metre for bar in after}
        started.starts_movement = is_final and changes_metre and not (ended.play_count or ended.fine)


def _read_repeats(mark: Element, started: Signs, ended: Signs, current: Signs) -> None:
    """Record a mark's repeat signs and endings.

    The mark is written in the bar `current`. It stands at the start of the bar `started`, and at the end of `ended`.
    """
    for repeat in mark.findall("repeat"):
        if repeat.get("direction") == "forward":
            # With no location, a barline is on the right. But a repeat that opens there is meant for its own bar.
            first_bar = started if mark.get("location") else current
            first_bar.opens_repeat = True
            continue
        times = repeat.get("times", "2").strip()
        if not times.isdecimal():
            raise InputError(f"bar {current.number} is damaged: it repeats {times[:20]!r} times")
        if float(times) > MAX_REPEATS:
            raise InputError(f"repeats a passage over {MAX_REPEATS} times, which is the limit")
        ended.play_count = max(ended.play_count, int(float(times)), 1)
        ended.repeats_after_jump |= repeat.get("after-jump") == "yes"
    for ending in mark.findall("ending"):
        if ending.get("type") == "start":
            current.ending_passes |= _parse_passes(ending.get("number", "")) or _parse_passes(ending.text or "")
        else:
            ended.ending_stops = True


def _parse_passes(text: str) -> set[int]:
    """Return the passes on which an ending is played, from a label such as "1, 2" or "1.-3."."""
    spans = re.findall(r"(\d{1,2})(?:\.? ?[-–] ?(\d{1,2}))?", text[:100])
    return {number for low, high in spans for number in range(int(low), int(high or low) + 1)} - {0}


def _read_jumps(mark: Element, started: Signs, ended: Signs, current: Signs) -> None:
    """Record a mark's da capo, dal segno, segno, coda and fine. The arguments are those of `_read_repeats`.

    Both the attributes for playback and the printed words and signs count, since many files have only the latter.
    """
    playback = {key: value for element in mark.iter("sound") for key, value in element.items()}
    if mark.tag == "barline":
        playback |= mark.attrib
    text = printed_words(mark).casefold()
    has_coda_sign = mark.find(".//coda") is not None or any(sign in text for sign in _CODA_CHARACTERS)
    has_segno_sign = mark.find(".//segno") is not None or any(sign in text for sign in _SEGNO_CHARACTERS)
    words = re.sub(r"[\W_]+", " ", text).strip()  # This turns "d.c. al fine" into "d c al fine".
    current.opens_repeat |= playback.get("forward-repeat") == "yes"
    ended.fine |= "fine" in playback or words == "fine"
    da_capo = playback.get("dacapo") == "yes" or re.search(r"\b(d c|da capo)\b|^dc\b", words)
    dal_segno = "dalsegno" in playback or re.search(r"\b(d s|dal segno)\b|^ds\b", words)
    if da_capo or dal_segno:
        ended.da_capo |= bool(da_capo)
        # A playback attribute that says da capo overrules any sign of a dal segno in the same mark.
        if dal_segno and playback.get("dacapo") != "yes":
            ended.dal_segno = _jump_target(playback.get("dalsegno"), ended.dal_segno)
        if "coda" in words:
            ended.plays_until = "coda"
        elif "fine" in words:
            ended.plays_until = "fine"
        ended.repeats_after_jump |= bool(re.search(r"\b(con|with) rep", words))
        return
    if "segno" in playback or has_segno_sign:
        started.segnos.add(playback.get("segno", ""))
    if "tocoda" in playback or re.match(r"(to|al|alla) coda\b", words) or (has_coda_sign and words in ("to", "al")):
        ended.to_coda = _jump_target(playback.get("tocoda"), ended.to_coda)
    elif "coda" in playback or has_coda_sign or words == "coda":
        # The sign may start a coda, or mean "to coda" at the end of a bar. `_infer_to_coda` decides between the two.
        started.codas.add(playback.get("coda", ""))
        ended.may_lead_to_coda |= has_coda_sign


def _jump_target(name: str | None, earlier_name: str | None) -> str:
    """Return the name of the sign that a jump leads to: this mark's, or an earlier mark's, or "" if neither has one."""
    return name or earlier_name or ""


def _move_jumps_to_repeat_signs(signs: list[Signs]) -> None:
    """Move a da capo or dal segno on by one bar, if that next bar only closes a repeat.

    Long words such as "D.C. al Fine" are often attached a bar before the repeat sign that they belong to.
    """
    for bar, following in pairwise(signs):
        has_jump = bar.da_capo or bar.dal_segno is not None
        starts_section = following.opens_repeat or following.ending_passes or following.codas
        if has_jump and not bar.play_count and following.play_count and not starts_section:
            following.da_capo, following.dal_segno = bar.da_capo, bar.dal_segno
            following.plays_until = bar.plays_until
            following.repeats_after_jump |= bar.repeats_after_jump
            bar.da_capo, bar.dal_segno = False, None


def _infer_to_coda(signs: list[Signs]) -> None:
    """If the score has two coda signs and no "to coda", make the first sign mean "to coda"."""
    first = next((i for i, bar in enumerate(signs) if bar.may_lead_to_coda), len(signs))
    # The first sign may have been recorded as a coda at the next bar, so the search starts after that bar.
    has_later_coda = any(bar.codas for bar in signs[first + 2 :])
    if has_later_coda and all(bar.to_coda is None for bar in signs):
        signs[first].to_coda = ""
        signs[first + 1].codas.clear()
