"""The order in which a score's bars are played: repeats, endings, da capo, dal segno, coda and fine."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import InputError, warn

MAX_PLAYED_BARS = 100_000  # over a day of music; repeats within repeats multiply
MAX_JUMPS = 100


@dataclass(slots=True)
class Signs:
    """What any part marks in one bar. Segnos, codas and the jumps to them have a name, which may be empty."""

    number: str = ""
    starts_movement: bool = False  # after a final barline, in a new metre
    opens: bool = False
    times: int = 0  # that the passage is played, if a repeat closes here
    ending: set[int] = field(default_factory=set)  # the passes of an ending that starts here
    ending_stops: bool = False
    segnos: set[str] = field(default_factory=set)
    codas: set[str] = field(default_factory=set)
    coda_sign: bool = False  # printed, where it may also mean "to coda"
    da_capo: bool = False
    dal_segno: str | None = None
    to_coda: str | None = None
    fine: bool = False
    until: str = ""  # "fine" or "coda", if the jump from here says which
    repeats_again: bool = False  # the repeat that closes here, or all those after the jump from here


class _Ending(NamedTuple):
    bars: range
    first: int  # the bar at which its set of endings starts


def playing_order(bars: list[Signs]) -> list[int]:
    """Each da capo or dal segno is taken once. After it, repeats are left out, and fine and "to coda" count."""
    endings = _endings(bars)
    starts, jumps = _repeat_starts(bars, endings), _jumps(bars)
    returning = {i for i in starts if i in endings and starts[i] <= endings[i].first}
    repeated_once = {endings[i].first for i in returning if not bars[i].repeats_again}
    last_pass: Counter[int] = Counter()
    for i, own in endings.items():  # a repeat sign in the last ending asks for one more pass
        last_pass[own.first] = max(last_pass[own.first], max(bars[own.bars[0]].ending) + (i in returning))

    order: list[int] = []
    passes: Counter[int] = Counter()  # by the first bar of a set of endings
    returns: Counter[int] = Counter()  # by the bar that closes a repeat
    at, jump = 0, None
    for _ in range(MAX_PLAYED_BARS):
        if at >= len(bars):
            return order
        bar, ending = bars[at], endings.get(at)
        skips_repeats = jump is not None and not bars[jump].repeats_again
        if ending and at == ending.bars[0]:
            first = ending.first
            if at == first:
                hurried = skips_repeats and first in repeated_once
                passes[first] = last_pass[first] if hurried else passes[first] % last_pass[first] + 1
            if passes[first] not in bar.ending:
                at = ending.bars.stop
                continue
        order.append(at)
        if at in starts and (bar.repeats_again or not skips_repeats):
            returns[at] += 1
            if at in returning or returns[at] < bar.times:
                at = starts[at]
                continue
            returns[at] = 0
        if jump is not None and bar.fine and bars[jump].until != "coda":
            at, jump = (
                next((i for i in range(max(at, jump) + 1, len(bars)) if bars[i].starts_movement), len(bars)),
                None,
            )
        elif jump is not None and bar.to_coda is not None and bars[jump].until != "fine":
            at, jump = _coda(bars, at, jump), None
        elif at in jumps:
            at, jump = jumps.pop(at), at
        else:
            at, jump = at + 1, None if at == jump else jump
    raise InputError(f"has repeats or jumps that never end, or run past {MAX_PLAYED_BARS:,} bars")


def _endings(bars: list[Signs]) -> dict[int, _Ending]:
    """The ending that each bar under one belongs to. A bracket is often drawn shorter than its ending."""
    marked = [i for i, bar in enumerate(bars) if bar.ending]
    endings: dict[int, _Ending] = {}
    taken: set[int] = set()
    for start, following in zip(marked, [*marked[1:], len(bars)], strict=False):
        if not taken:
            first = start
        taken |= bars[start].ending
        span = range(start, following)
        if following < len(bars) and not bars[following].ending & (taken | {1}):
            stop = following
        else:
            stop = next((i for i in span if bars[i].ending_stops), start) + 1
            if start == first:
                sign = next((i for i in span if bars[i].times or (bars[i].opens and i > start)), start)
                stop = sign + 1 if bars[sign].times else stop
            taken = set()
        endings |= dict.fromkeys(range(start, stop), _Ending(range(start, stop), first))
    return endings


def _repeat_starts(bars: list[Signs], endings: dict[int, _Ending]) -> dict[int, int]:
    """Where each repeat goes back to: its opening sign, or else the end of the repeat before it."""
    starts: dict[int, int] = {}
    shared: dict[int, int] = {}
    opened: list[int] = []
    section = 0
    for i, bar in enumerate(bars):
        ending = endings.get(i)
        if bar.starts_movement and not opened:
            section = i
        if bar.opens:
            opened.append(i)
        if bar.times:
            if ending and not (opened and opened[-1] > ending.first):
                if ending.first not in shared:
                    shared[ending.first] = opened.pop() if opened else section
                starts[i] = shared[ending.first]
            else:
                starts[i] = opened.pop() if opened else section
        if bar.times or (ending and ending.first in shared):
            section = i + 1
    return starts


def _jumps(bars: list[Signs]) -> dict[int, int]:
    """Where each da capo or dal segno leads: the movement's start, or the segno of that name or else the last one."""
    jumps, lost = {}, []
    segnos: dict[str, int] = {}
    movement, has_fine = 0, False
    for i, bar in enumerate(bars):
        if bar.starts_movement and not has_fine:  # between a fine and its da capo lies a trio
            movement = i
        has_fine = (has_fine or bar.fine) and not bar.da_capo and bar.dal_segno is None
        if bar.segnos:
            segnos |= dict.fromkeys(["", *bar.segnos], i)
        if bar.dal_segno is not None and segnos:
            jumps[i] = segnos.get(bar.dal_segno, segnos[""])
        elif bar.da_capo:
            jumps[i] = movement
        elif bar.dal_segno is not None:
            lost.append(bar.number)
    if len(jumps) > MAX_JUMPS:
        raise InputError(f"has over {MAX_JUMPS} da capo and dal segno signs, so it is probably damaged")
    if lost:
        warn(f"the score's dal segno in bar {lost[0]} has no segno before it, so it is not taken")
    return jumps


def _coda(bars: list[Signs], at: int, jump: int) -> int:
    """The coda of that name, or else the next one. With none marked, it is what follows the jump."""
    codas = [i for i, bar in enumerate(bars) if bar.codas]
    codas = [i for i in codas if bars[at].to_coda in bars[i].codas - {""}] or codas or [max(at, jump) + 1]
    if codas[-1] <= at:
        raise InputError(f"has jumps that never end: bar {bars[at].number} leads back to a coda that lies before it")
    return next(i for i in codas if i > at)
