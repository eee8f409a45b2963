"""The steps of an edits document, and their parsing from JSON. A step is one edit of one selection.

A selection is a place in time and frequency, never an index into one analysis. So it keeps its meaning when a later
release analyses the recording a little differently.
"""

from typing import Any, NamedTuple

from ..errors import InputError, check_choice, check_number, check_whole
from ..retouching.note_edit import MAX_SEMITONES
from ..sources.mixer import linear_gain

# The editor takes sounds up to this long.
MAX_MINUTES = 30
MAX_DURATION_SECONDS = 60 * MAX_MINUTES
# A time from the editor may lie this far outside that range, as when the user drags past an end.
TIME_SLACK_SECONDS = 1
# Partials can be made up to this many times as long, or as short.
MAX_STRETCH = 100
# A vibrato can be made up to this many times as deep as it was played.
_MAX_VIBRATO_DEPTH = 3
# Each kind of correction needs this many entries in the step's "times".
_TIME_COUNT_BY_CORRECTION = {"split": 1, "join": 0, "resize": 2, "add": 0, "dismiss": 0, "key": 0}


class Location(NamedTuple):
    """A selection of the one partial, or the one note, of a source that is nearest to a time and a frequency."""

    kind: str  # "partial" or "note"
    source: str
    time: float  # seconds
    frequency: float  # Hz
    # A sound that was divided between sources is also taken from these others; None means all.
    sources: tuple[str, ...] | None = None


class Box(NamedTuple):
    """A selection of the partials from `start` to `stop` in seconds, and from `low` to `high` in Hz."""

    start: float
    stop: float
    low: float
    high: float
    sources: tuple[str, ...] | None = None  # the sources to select from; None means all
    # If this is true, a model's partials are selected where earlier steps have moved them, not where they were found.
    as_moved: bool = False
    id: float = 0  # This tells such a box from an earlier one at the same place, which may have held other partials.


class NoteSelection(NamedTuple):
    """A selection of several notes."""

    locations: tuple[Location, ...]


Selection = Location | Box | NoteSelection


def note_locations(selection: Selection) -> tuple[Location, ...]:
    """Return the locations of a selection that refer to notes. A box or a partial has none."""
    if isinstance(selection, NoteSelection):
        return selection.locations
    return (selection,) if isinstance(selection, Location) and selection.kind == "note" else ()


class Correction(NamedTuple):
    """A correction of the notes that the analysis found.

    It changes which note a later step applies to. The sound stays, except that a join or a dismissal may drop a shift
    of up to half a semitone. Its key in the saved file is "mend", so error messages use that word too. It has
    nothing to do with the repair of damage.
    """

    kind: str  # "split", "join", "resize", "add", "dismiss" or "key"
    times: tuple[float, ...]  # in seconds: where to split, or the new start and end
    keys: int = 0  # for "key": by how many semitones the true key lies above the one that was found

    @property
    def verb(self) -> str:
        """The correction as a message names it."""
        return "relabel" if self.kind == "key" else self.kind


class Step(NamedTuple):
    """One edit of a selection. The defaults change nothing."""

    selection: Selection
    gain: float = 1.0  # linear
    new_source: str | None = None  # the source to which the selection is moved
    semitones: float = 0.0
    delay: float = 0.0  # seconds
    stretch: float = 1.0
    tune: float = 0.0  # from 0 to 1: how much of each note's distance to the nearest semitone is removed
    vibrato: float | None = None  # the new depth, where 1 is as played
    correction: Correction | None = None

    @property
    def needs_notes(self) -> bool:
        """Whether the step tunes or changes vibrato, which is possible only for whole notes."""
        return bool(self.tune) or self.vibrato is not None

    @property
    def moves(self) -> bool:
        """Whether the step transposes, delays or stretches its selection."""
        return bool(self.semitones or self.delay) or self.stretch != 1


def check_object(name: str, value: object) -> dict[str, Any]:
    """Return `value` if it is a JSON object, or raise an `InputError` that calls it `name`."""
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a JSON object")
    return value


def check_list(name: str, value: object, count: int | None = None) -> list[Any]:
    """Return `value` if it is a JSON list, of `count` items if that is given, or raise `InputError`."""
    if not isinstance(value, list) or (count is not None and len(value) != count):
        raise InputError(f"{name} must be a JSON list" + ("" if count is None else f" of {count}"))
    return value


def parse_step(value: object, source_names: list[str]) -> Step:
    """Return the step that a JSON value describes, or raise `InputError`."""
    fields = check_object("a step", value)
    step = Step(
        selection=parse_selection(fields.get("selection"), source_names),
        gain=linear_gain(fields.get("gain_db", 0)),
        new_source=check_choice("a source", fields["to"], source_names) if "to" in fields else None,
        semitones=check_number("a shift", fields.get("semitones", 0), -MAX_SEMITONES, MAX_SEMITONES, "semitones"),
        delay=check_number("a delay", fields.get("delay", 0), -MAX_DURATION_SECONDS, MAX_DURATION_SECONDS, "seconds"),
        stretch=check_number("a stretch", fields.get("stretch", 1), 1 / MAX_STRETCH, MAX_STRETCH),
        tune=check_number("the amount of tuning", fields.get("tune", 0), 0, 1),
    )
    if "vibrato" in fields:
        step = step._replace(vibrato=check_number("the vibrato's depth", fields["vibrato"], 0, _MAX_VIBRATO_DEPTH))
    if step.needs_notes and not note_locations(step.selection):
        raise InputError("only notes can be tuned, or have their vibrato changed")
    if "mend" not in fields:
        return step
    if step != Step(step.selection):
        raise InputError("a step that mends notes can change nothing else")
    return step._replace(correction=_parse_correction(fields, step.selection))


def _parse_correction(fields: dict[str, Any], selection: Selection) -> Correction:
    """Return the correction in a step's fields, after checking that its selection and its times suit its kind."""
    kind = check_choice("a mend", fields["mend"], _TIME_COUNT_BY_CORRECTION)
    if kind == "add" and not isinstance(selection, Box):
        raise InputError("to add a note, the selection must be a box")
    if kind != "add" and not note_locations(selection):
        raise InputError(f"to {kind} a note, the selection must be of notes")
    times = check_list(f"the times to {kind} a note", fields.get("times", []), _TIME_COUNT_BY_CORRECTION[kind])
    earliest, latest = -TIME_SLACK_SECONDS, MAX_DURATION_SECONDS + TIME_SLACK_SECONDS
    keys = check_whole("the keys", fields.get("keys"), -MAX_SEMITONES, MAX_SEMITONES) if kind == "key" else 0
    return Correction(kind, tuple(check_number("a note's time", time, earliest, latest) for time in times), keys)


def parse_selection(value: object, source_names: list[str]) -> Selection:
    """Return the selection that a JSON value describes, or raise `InputError`."""
    fields = check_object("a selection", value)
    kind = check_choice("a selection's kind", fields.get("kind"), ("partial", "note", "notes", "box"))
    if kind == "box":
        return _parse_box(fields, source_names)
    if kind == "notes":
        notes = check_list("notes", fields.get("notes"))
        return NoteSelection(
            tuple(_parse_location("note", check_object("a note", note), source_names) for note in notes)
        )
    return _parse_location(kind, fields, source_names)


def _parse_box(fields: dict[str, Any], source_names: list[str]) -> Box:
    start, stop, low, high = (
        check_number(f"a box's {key}", fields.get(key)) for key in ("start", "stop", "low", "high")
    )
    box_id = check_number("a box's id", fields.get("id", 0))
    return Box(start, stop, low, high, _parse_sources(fields, source_names), bool(fields.get("as_moved")), box_id)


def _parse_location(kind: str, fields: dict[str, Any], source_names: list[str]) -> Location:
    time = check_number("a time", fields.get("time"))
    hz = check_number("a frequency", fields.get("frequency"), 0)
    source = check_choice("a source", fields.get("source"), source_names)
    return Location(kind, source, time, hz, _parse_sources(fields, source_names))


def _parse_sources(fields: dict[str, Any], source_names: list[str]) -> tuple[str, ...] | None:
    if "sources" not in fields:
        return None
    listed = check_list("a selection's sources", fields["sources"])
    return tuple(check_choice("a source", name, source_names) for name in listed)
