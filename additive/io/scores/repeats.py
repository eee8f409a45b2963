"""This module finds the order in which a score's bars are played.

It follows repeats, endings, da capo, dal segno, coda and fine, as a performer would. A "jump" is a da capo or a dal
segno. An "ending" is the bars under one numbered bracket, and a "group" is the endings that are alternatives to each
other. A "pass" is one time through a repeated passage, counted from 1. Bars are referred to by their index.
"""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from ...errors import InputError, warn

MAX_PLAYED_BARS = 100_000  # This is over a day of music. Repeats within repeats multiply, so a short file can reach it.
MAX_JUMPS = 100


@dataclass(slots=True)
class Signs:
    """The signs that any part has in one bar. Segnos, codas and the jumps to them have a name, which may be empty."""

    number: str = ""
    starts_movement: bool = False
    opens_repeat: bool = False
    play_count: int = 0  # If a repeat closes here, its passage is played this many times in all.
    ending_passes: set[int] = field(default_factory=set)  # If an ending starts here, it is played on these passes.
    ending_stops: bool = False
    segnos: set[str] = field(default_factory=set)
    codas: set[str] = field(default_factory=set)
    may_lead_to_coda: bool = False  # A coda sign is printed here that is not marked "to coda", but may mean that.
    da_capo: bool = False
    # These two name the sign to jump to. "" is a jump to an unnamed sign, and None is no jump.
    dal_segno: str | None = None
    to_coda: str | None = None
    fine: bool = False
    plays_until: str = ""  # This is "fine" or "coda" if the jump from here says "al fine" or "al coda".
    # Repeats are normally skipped after a jump. On a bar that closes a repeat, this flag keeps that one repeat. On a
    # bar that jumps ("con repetizione"), it keeps all of them.
    repeats_after_jump: bool = False


class _Ending(NamedTuple):
    """The bars under one numbered bracket."""

    bars: range
    group_start: int  # This is the first bar of the group's first ending. It also serves as the group's key.


def playing_order(bars: list[Signs]) -> list[int]:
    """Return the index of each bar in the order of playing.

    Each jump is taken once. Only after a jump do fine and "to coda" count, and repeats are then skipped.
    """
    performance = _Performance(bars)
    order: list[int] = []
    index = 0
    for _ in range(MAX_PLAYED_BARS):
        if index >= len(bars):
            return order
        if skipped := performance.ending_to_skip(index):
            index = skipped.bars.stop
        else:
            order.append(index)
            index = performance.next_bar(index)
    raise InputError(f"has repeats or jumps that never end, or run past {MAX_PLAYED_BARS:,} bars")


class _Performance:
    """What a performer keeps in mind on the way through a score: the passes made, and the jumps still to take."""

    def __init__(self, bars: list[Signs]) -> None:
        self._bars = bars
        self._endings = endings = _find_endings(bars)
        self._repeat_starts = _repeat_starts(bars, endings)
        self._untaken_jumps = _jump_targets(bars)
        # These bars close a repeat that leads from an ending back to before its group. Such a repeat is taken each
        # time that it is reached, since the numbers on the brackets decide when to go on.
        self._ending_repeats = {
            index
            for index, start in self._repeat_starts.items()
            if index in endings and start <= endings[index].group_start
        }
        # After a jump, these groups are not repeated, so only their last ending is played.
        self._groups_cut_after_jump = {
            endings[i].group_start for i in self._ending_repeats if not bars[i].repeats_after_jump
        }
        self._last_pass: Counter[int] = Counter()  # This is by group.
        for index, ending in endings.items():
            last_pass = max(bars[ending.bars[0]].ending_passes)
            if index in self._ending_repeats:  # A repeat sign asks for one more pass, even in the last ending.
                last_pass += 1
            self._last_pass[ending.group_start] = max(self._last_pass[ending.group_start], last_pass)
        self._current_pass: Counter[int] = Counter()  # This is by group.
        self._times_played: Counter[int] = Counter()  # This is by the bar that closes a repeat.
        self._jumped_from: int | None = None  # This is the bar of the jump that is in force, if any.

    def _skips_repeats(self) -> bool:
        return self._jumped_from is not None and not self._bars[self._jumped_from].repeats_after_jump

    def ending_to_skip(self, index: int) -> _Ending | None:
        """Arrive at a bar, and return the ending that starts there if it is not played on this pass."""
        ending = self._endings.get(index)
        if ending is None or index != ending.bars[0]:
            return None
        group_start = ending.group_start
        if index == group_start:
            if self._skips_repeats() and group_start in self._groups_cut_after_jump:
                self._current_pass[group_start] = self._last_pass[group_start]
            elif self._current_pass[group_start] == self._last_pass[group_start]:
                self._current_pass[group_start] = 1  # An outer repeat or a jump has begun the whole passage again.
            else:
                self._current_pass[group_start] += 1
        return None if self._current_pass[group_start] in self._bars[index].ending_passes else ending

    def next_bar(self, index: int) -> int:
        """Leave a bar that has been played, and return the one that comes next."""
        bar = self._bars[index]
        if index in self._repeat_starts and (bar.repeats_after_jump or not self._skips_repeats()):
            self._times_played[index] += 1
            if index in self._ending_repeats or self._times_played[index] < bar.play_count:
                return self._repeat_starts[index]
            self._times_played[index] = 0
        if (jump := self._jumped_from) is not None:
            if bar.fine and self._bars[jump].plays_until != "coda":
                self._jumped_from = None
                return _next_movement(self._bars, max(index, jump) + 1)
            if bar.to_coda is not None and self._bars[jump].plays_until != "fine":
                self._jumped_from = None
                return _find_coda(self._bars, index, jump)
        if index in self._untaken_jumps:
            self._jumped_from = index
            return self._untaken_jumps.pop(index)
        if index == self._jumped_from:  # The music has come back to the jump, and goes on past it.
            self._jumped_from = None
        return index + 1


def _next_movement(bars: list[Signs], start: int) -> int:
    """Return the first bar from `start` on that begins a movement, or else the end of the score."""
    return next((i for i in range(start, len(bars)) if bars[i].starts_movement), len(bars))


def _find_endings(bars: list[Signs]) -> dict[int, _Ending]:
    """Return the ending that each bar belongs to, for the bars that are in one.

    A bracket is often drawn shorter than its ending, so an ending lasts until the next one of its group starts. The
    next bracket begins a new group if it is for pass 1, or for a pass that this group already has.
    """
    starts = [i for i, bar in enumerate(bars) if bar.ending_passes]
    endings: dict[int, _Ending] = {}
    group_passes: set[int] = set()
    for start, next_start in pairwise([*starts, len(bars)]):
        if not group_passes:
            group_start = start
        group_passes |= bars[start].ending_passes
        group_goes_on = next_start < len(bars) and bars[next_start].ending_passes.isdisjoint({1, *group_passes})
        if group_goes_on:
            stop = next_start
        else:
            stop = _last_ending_stop(bars, range(start, next_start), is_only_ending=start == group_start)
            group_passes = set()
        endings |= dict.fromkeys(range(start, stop), _Ending(range(start, stop), group_start))
    return endings


def _last_ending_stop(bars: list[Signs], span: range, is_only_ending: bool) -> int:
    """Return the bar after the last ending of a group. The ending starts with `span`, and lies within it.

    It stops with its bracket. But a first ending with no second runs on to its closing repeat sign, unless another
    repeat opens before that.
    """
    if is_only_ending:
        for index in span:
            if bars[index].play_count:
                return index + 1
            if bars[index].opens_repeat and index > span.start:
                break
    return next((i for i in span if bars[i].ending_stops), span.start) + 1


def _repeat_starts(bars: list[Signs], endings: dict[int, _Ending]) -> dict[int, int]:
    """Return, for each bar that closes a repeat, the bar that it goes back to.

    That is its opening sign. With none, it is the end of the previous repeat, or the start of the movement.
    """
    starts: dict[int, int] = {}
    group_targets: dict[int, int] = {}  # All the endings of one group go back to the same bar.
    open_repeats: list[int] = []
    default_start = 0
    for index, bar in enumerate(bars):
        ending = endings.get(index)
        if bar.starts_movement and not open_repeats:
            default_start = index
        if bar.opens_repeat:
            open_repeats.append(index)
        if bar.play_count:
            opened_within_ending = ending and open_repeats and open_repeats[-1] > ending.group_start
            if ending and not opened_within_ending:
                if ending.group_start not in group_targets:
                    group_targets[ending.group_start] = open_repeats.pop() if open_repeats else default_start
                starts[index] = group_targets[ending.group_start]
            else:
                starts[index] = open_repeats.pop() if open_repeats else default_start
        # A repeat with no opening sign starts after the last repeat, and after any later endings of that repeat.
        is_in_later_ending = ending and ending.group_start in group_targets
        if bar.play_count or is_in_later_ending:
            default_start = index + 1
    return starts


def _jump_targets(bars: list[Signs]) -> dict[int, int]:
    """Return, for each bar with a jump, the bar that it leads to.

    A da capo leads to the start of the movement. A dal segno leads to the segno of its name, or else to the last one.
    """
    targets, without_segno = {}, []
    segnos: dict[str, int] = {}  # The empty name always stands for the last segno so far.
    movement_start, fine_awaits_jump = 0, False
    for index, bar in enumerate(bars):
        if bar.starts_movement and not fine_awaits_jump:  # Between a fine and its jump lies a trio, not a movement.
            movement_start = index
        has_jump = bar.da_capo or bar.dal_segno is not None
        fine_awaits_jump = (fine_awaits_jump or bar.fine) and not has_jump
        if bar.segnos:
            segnos |= dict.fromkeys(["", *bar.segnos], index)
        if bar.dal_segno is not None and segnos:
            targets[index] = segnos.get(bar.dal_segno, segnos[""])
        elif bar.da_capo:
            targets[index] = movement_start
        elif bar.dal_segno is not None:
            without_segno.append(bar.number)
    if len(targets) > MAX_JUMPS:
        raise InputError(f"has over {MAX_JUMPS} da capo and dal segno signs, so it is probably damaged")
    if without_segno:
        warn(f"the score's dal segno in bar {without_segno[0]} has no segno before it, so it is not taken")
    return targets


def _find_coda(bars: list[Signs], index: int, jump: int) -> int:
    """Return the bar that the "to coda" in bar `index` leads to, after the jump from bar `jump`.

    That is the coda of the same name, or else the next coda. If none is marked, it is the bar after the jump.
    """
    name = bars[index].to_coda
    codas = [i for i, bar in enumerate(bars) if bar.codas]
    if name and (named_codas := [i for i in codas if name in bars[i].codas]):
        codas = named_codas
    if not codas:
        return max(index, jump) + 1
    if codas[-1] <= index:
        raise InputError(f"has jumps that never end: bar {bars[index].number} leads back to a coda that lies before it")
    return next(i for i in codas if i > index)
