"""A set of edits, and its JSON file."""

import base64
import copy
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

from ..errors import InputError, check_choice, check_number
from ..io.audio.description import Sound
from ..io.paths import FilePath, blaming, readable, replacing
from ..limits import MAX_GAIN_DB
from ..retouching.note_edit import MAX_DELAY
from ..runtime.recording import Recording
from ..sources.finding.naming import REST, Naming
from ..sources.remixing import gain_of
from .steps import Selection, Step, as_list, as_object, note_spots, selection_of, step_of

VERSION = 3  # each adds to the one before, which therefore reads as it is
KEYS = ("sources", "faders", "denoise_db", "noise_range", "hum", "repair", "steps")
MAX_BYTES = 16 << 20
MAX_STEPS = 10_000
_PADDING = 2048  # samples by which two readings of one compressed file may differ

RepairKind = Literal["click", "dropout", "gap", "clipping"]


class Repairs(NamedTuple):
    """The options of `repair`, and the places at which its findings are rejected."""

    clicks: bool
    clipping: bool
    wow: bool
    sensitivity: float
    gaps: tuple[tuple[float, float], ...]
    rejected: tuple[tuple[str, float, float], ...]


class Hiss(NamedTuple):
    """What denoising takes for noise."""

    sample: tuple[float, float] | None = None  # seconds with nothing else; by default it is estimated
    hum: bool = False


class Fader(NamedTuple):
    gain_db: float = 0.0
    mute: bool = False
    solo: bool = False


def _span_of(name: str, value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"{name} must be a start and a stop")
    start = check_number(f"the start of {name}", value[0], 0)
    return start, check_number(f"the stop of {name}", value[1], start)


@dataclass(frozen=True)
class Edits:
    """A checked document with any of KEYS."""

    document: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        as_object("the edits", self.document)
        _ = self.faders, self.steps, self.denoise_db, self.hiss, self.repairs

    @property
    def sources(self) -> dict[str, Any]:
        """{} for the lead, {"count": N}, {"midi": base64, "name": ..., "align": ...}, or {"given": names}."""
        return as_object("sources", self.document.get("sources", {}))

    @cached_property
    def naming(self) -> Naming:
        if "midi" not in self.sources:
            return Naming(sources=self.sources.get("count"))
        with blaming(str(self.sources.get("name", "the score"))):
            try:
                score = base64.b64decode(self.sources["midi"], validate=True)
            except (TypeError, ValueError):
                raise InputError("is not in base64") from None
            return Naming(score=score, align=bool(self.sources.get("align", True)))

    @property
    def given(self) -> list[str] | None:
        """The names of sources that come with the command: guides, or a model's labels."""
        names = self.sources.get("given")
        if names is not None and not (
            isinstance(names, list) and all(isinstance(n, str) for n in names) and REST not in names
        ):
            raise InputError("the given sources must be a list of names")
        return names

    def naming_with(self, by_guides: Naming | None) -> Naming:
        """`by_guides` is what the command's guides name, if it has any."""
        if self.given is None:
            return self.naming
        if by_guides is None or by_guides.names != self.given:
            raise InputError(
                f"the edits were made with the guides {', '.join(self.given)}; give those again with --guides"
            )
        return by_guides

    @property
    def names(self) -> list[str]:
        return [*(self.naming.names if self.given is None else self.given), REST]

    @property
    def hiss(self) -> Hiss:
        span = self.document.get("noise_range")
        return Hiss(None if span is None else _span_of("noise_range", span), bool(self.document.get("hum")))

    @cached_property
    def repairs(self) -> Repairs:
        given = as_object("repair", self.document.get("repair", {}))
        gaps, rejected = (as_list(name, given.get(name, [])) for name in ("gaps", "rejected"))
        if len(gaps) + len(rejected) > MAX_STEPS:
            raise InputError(f"there may be at most {MAX_STEPS:,} gaps and rejected repairs")
        rejected = [as_list("a rejected repair", each, 3) for each in rejected]
        return Repairs(
            bool(given.get("clicks")),
            bool(given.get("clipping")),
            bool(given.get("wow")),
            check_number("the sensitivity", given.get("sensitivity", 1), 0.1, 3),
            tuple(sorted(_span_of("a gap", gap) for gap in gaps)),
            tuple(
                (check_choice("a repair", kind, get_args(RepairKind)), *_span_of("a rejected repair", span))
                for kind, *span in rejected
            ),
        )

    @property
    def denoise_db(self) -> float:
        return check_number("denoise_db", self.document.get("denoise_db", 0), 0, 60, "dB")

    @cached_property
    def faders(self) -> list[Fader]:
        faders = dict.fromkeys(self.names, Fader())
        for name, fader in as_object("faders", self.document.get("faders", {})).items():
            gain_db = check_number(
                "a fader's gain", as_object("a fader", fader).get("gain_db", 0), -120, MAX_GAIN_DB, "dB"
            )
            faders[check_choice("a source", name, self.names)] = Fader(
                gain_db, bool(fader.get("mute")), bool(fader.get("solo"))
            )
        return list(faders.values())

    @property
    def gains(self) -> list[float]:
        soloing = any(fader.solo for fader in self.faders)
        return [0.0 if f.mute or (soloing and not f.solo) else gain_of(f.gain_db) for f in self.faders]

    @cached_property
    def steps(self) -> list[Step]:
        steps = self.document.get("steps", [])
        if not isinstance(steps, list) or len(steps) > MAX_STEPS:
            raise InputError(f"steps must be a list of at most {MAX_STEPS:,} edits")
        names = self.names
        return [step_of(step, names) for step in steps]

    def selection(self, value: object) -> Selection:
        return selection_of(value, self.names)

    def check_for(self, recording: Recording) -> None:
        """Refuse what only a model's partials can do, and places that the recording lacks."""
        for step in self.steps:
            if step.stretch != 1:
                raise InputError("only a model's partials can be stretched")
            if step.moves and not note_spots(step.selection):
                raise InputError("in a recording, only notes can be moved in pitch or time")
            check_number("a delay", step.delay, -MAX_DELAY, MAX_DELAY, "seconds")
        if self.repairs.gaps:
            from ..restoration.repairing import check_repairs  # only when needed, for a quick start

            check_repairs(recording, self.repairs.gaps, self.repairs.sensitivity)


def _fingerprint(recording: Recording) -> dict[str, int]:
    return {"rate": recording.rate, "length": recording.length, "channels": recording.channels}


def parse_json(data: bytes) -> dict[str, Any]:
    def refuse(word: str) -> None:
        raise ValueError(f"{word} is not a number")

    if len(data) > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 20} MB, the limit for edits")
    try:
        document = json.loads(data, parse_constant=refuse)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None
    return as_object("its content", document)


def _over_gaps(edits: Edits, made_for: object, file: Sound) -> Edits | None:
    """Release 0.1 read a file with its gaps closed up. Move edits made then, or give None for other edits."""
    description, known = file.description, _fingerprint(file)
    closed = file.length - sum(silence for _, silence in description.gaps)
    if (
        not (description.gaps or description.origin)
        or not isinstance(made_for, dict)
        or not isinstance(made_for.get("length"), int)
    ):
        return None
    if made_for != known | {"length": made_for["length"]} or abs(made_for["length"] - closed) > _PADDING:
        return None
    document = copy.deepcopy(edits.document)
    for selection in (step["selection"] for step in document.get("steps", [])):
        for key in ("start", "stop") if selection["kind"] == "box" else ("time",):
            sample = min(selection[key] * file.rate, closed - 1)
            selection[key] += sum(silence for before, silence in description.gaps if before <= sample) / file.rate
    return Edits(document)


def read_edits(path: FilePath, recording: Sound) -> Edits:
    with open(readable(path), "rb") as file, blaming(path):
        document = parse_json(file.read(MAX_BYTES + 1))
        if "additive_edits" not in document:
            raise InputError("is not a file of edits saved by `additive edit`")
        if (version := document.pop("additive_edits")) not in range(1, VERSION + 1):
            raise InputError(f"has format version {version}, but this release reads up to {VERSION}; upgrade additive")
        made_for, edits = document.pop("recording", None), Edits(document)
        if made_for == _fingerprint(recording):
            return edits
        if version == 1 and (fitted := _over_gaps(edits, made_for, recording)):
            return fitted
        origin = recording.description.origin
        hint = "; if it was another sound track, choose that with --track" * bool(origin and len(origin.tracks) > 1)
        raise InputError(
            f"was made for another recording: {made_for}, where this one is {_fingerprint(recording)}{hint}"
        )


def as_json(edits: Edits, recording: Recording) -> bytes:
    known = {name: edits.document[name] for name in KEYS if name in edits.document}
    return json.dumps({"additive_edits": VERSION, "recording": _fingerprint(recording), **known}, indent=1).encode()


def write_edits(edits: Edits, recording: Recording, path: FilePath) -> None:
    with replacing(path) as file:
        file.write(as_json(edits, recording))
