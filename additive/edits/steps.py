"""One edit of a selection, as the edits file has it.

A selection is a place in time and frequency, never an index into one analysis, so that it keeps its meaning when a
later release analyses the recording a little differently.
"""

from typing import Any, NamedTuple

from ..errors import InputError, check_choice, check_number
from ..retouching.note_edit import MAX_SEMITONES
from ..sources.remixing import gain_of

MAX_MINUTES = 30
MAX_STRETCH, MAX_VIBRATO = 100, 3
_TIMES_OF_A_MEND = {"split": 1, "join": 0, "resize": 2, "add": 0, "dismiss": 0}


class Spot(NamedTuple):
    """The partial, or the whole note, of `source` that is nearest to a point."""

    kind: str
    source: str
    time: float
    frequency: float


class Box(NamedTuple):
    start: float
    stop: float
    low: float
    high: float
    sources: tuple[str, ...] | None = None  # that it takes; None is all
    as_moved: bool = False  # it takes a model's partials where they lie at its first use, not where they were found


class Notes(NamedTuple):
    spots: tuple[Spot, ...]


Selection = Spot | Box | Notes


def note_spots(selection: Selection) -> tuple[Spot, ...]:
    if isinstance(selection, Notes):
        return selection.spots
    return (selection,) if isinstance(selection, Spot) and selection.kind == "note" else ()


class Mend(NamedTuple):
    """A correction of the analysis. By itself it changes no sound."""

    kind: str
    times: tuple[float, ...]


class Step(NamedTuple):
    selection: Selection
    gain: float
    to: str | None  # the source that takes the selection over
    semitones: float = 0.0
    delay: float = 0.0
    stretch: float = 1.0
    tune: float = 0.0  # the share of the way to the nearest semitone
    vibrato: float | None = None  # its depth, where 1 is as played
    mend: Mend | None = None

    @property
    def needs_notes(self) -> bool:
        return bool(self.tune) or self.vibrato is not None

    @property
    def moves(self) -> bool:
        return bool(self.semitones or self.delay) or self.stretch != 1


def as_object(name: str, value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a JSON object")
    return value


def as_list(name: str, value: object, count: int | None = None) -> list[Any]:
    if not isinstance(value, list) or count not in (None, len(value)):
        raise InputError(f"{name} must be a JSON list" + ("" if count is None else f" of {count}"))
    return value


def step_of(value: object, names: list[str]) -> Step:
    given = as_object("a step", value)
    step = Step(
        selection_of(given.get("selection"), names),
        gain_of(given.get("gain_db", 0)),
        check_choice("a source", given["to"], names) if "to" in given else None,
        check_number("a shift", given.get("semitones", 0), -MAX_SEMITONES, MAX_SEMITONES, "semitones"),
        check_number("a delay", given.get("delay", 0), -60 * MAX_MINUTES, 60 * MAX_MINUTES, "seconds"),
        check_number("a stretch", given.get("stretch", 1), 1 / MAX_STRETCH, MAX_STRETCH),
        check_number("the amount of tuning", given.get("tune", 0), 0, 1),
        check_number("the vibrato's depth", given["vibrato"], 0, MAX_VIBRATO) if "vibrato" in given else None,
    )
    if step.needs_notes and not note_spots(step.selection):
        raise InputError("only notes can be tuned, or have their vibrato changed")
    if "mend" not in given:
        return step
    if step != Step(step.selection, 1, None):
        raise InputError("a step that mends notes can change nothing else")
    return step._replace(mend=_mend_of(given, step.selection))


def _mend_of(given: dict[str, Any], selection: Selection) -> Mend:
    kind = check_choice("a mend", given["mend"], _TIMES_OF_A_MEND)
    if not (isinstance(selection, Box) if kind == "add" else note_spots(selection)):
        raise InputError(f"to {kind} a note, the selection must be {'a box' if kind == 'add' else 'of notes'}")
    times = as_list(f"the times to {kind} a note", given.get("times", []), _TIMES_OF_A_MEND[kind])
    return Mend(kind, tuple(check_number("a note's time", time, -1, 60 * MAX_MINUTES + 1) for time in times))


def selection_of(value: object, names: list[str]) -> Selection:
    given = as_object("a selection", value)
    kind = check_choice("a selection's kind", given.get("kind"), ("partial", "note", "notes", "box"))
    if kind == "notes":
        notes = as_list("notes", given.get("notes"))
        return Notes(tuple(_spot_of("note", as_object("a note", note), names) for note in notes))
    if kind != "box":
        return _spot_of(kind, given, names)
    start, stop, low, high = (check_number(f"a box's {name}", given.get(name)) for name in Box._fields[:4])
    box = Box(start, stop, low, high, as_moved=bool(given.get("as_moved")))
    if "sources" not in given:
        return box
    sources = as_list("a box's sources", given["sources"])
    return box._replace(sources=tuple(check_choice("a source", name, names) for name in sources))


def _spot_of(kind: str, given: dict[str, Any], names: list[str]) -> Spot:
    time, hz = check_number("a time", given.get("time")), check_number("a frequency", given.get("frequency"), 0)
    return Spot(kind, check_choice("a source", given.get("source"), names), time, hz)
