"""The edits document, which holds all that the user changed in the editor, and the reading and writing of its file."""

import base64
import copy
import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, get_args

from ..errors import InputError, check_choice, check_number, check_whole
from ..io.audio.description import DescribedRecording, Gap
from ..io.paths import FilePath, atomic_output, check_readable, naming_file_in_errors
from ..limits import MAX_GAIN_DB
from ..model.tuning import tuning_of_a4
from ..restoration.repairs import RepairKind
from ..retouching.note_edit import MAX_DELAY_SECONDS
from ..runtime.recording import MAX_CHANNELS, Recording
from ..sources.finding.note_streaming import MAX_SOURCES
from ..sources.finding.specification import RESIDUAL_NAME, SourceSpecification
from ..sources.mixer import linear_gain
from .steps import Selection, Step, check_list, check_object, note_locations, parse_selection, parse_step

# Each version of the file adds keys. `read_edits` migrates the few that have changed their meaning.
VERSION = 4
MAX_BYTES = 16 << 20
_MAX_STEPS = 10_000
_SAVED_KEYS = ("sources", "faders", "a4", "denoise_db", "noise_range", "hum", "hum_db", "repair", "steps")
_MIN_FADER_DB = -120
_MAX_DENOISE_DB = 60
_WHOLE_HUM_DB = 200  # Lowering the hum by this much removes all that was measured of it.
_MIN_CLICK_SENSITIVITY = 0.1
_MAX_CLICK_SENSITIVITY = 3
# Two decodings of one compressed file may differ in length by this much, because of the codec's padding.
_CODEC_PADDING_SAMPLES = 2048


class Rejection(NamedTuple):
    """A repair that the user wants left out, with its times in seconds."""

    kind: str  # a `RepairKind`
    start: float
    stop: float
    channel: int | None  # -1 for a repair of all channels at once; None rejects the repairs of any channel


class RepairOptions(NamedTuple):
    """The options of `repair`, and the repairs that the user rejected. Times are in seconds."""

    clicks: bool
    clipping: bool
    wow: bool
    sensitivity: float
    gaps: tuple[tuple[float, float], ...]  # the start and stop of each gap to fill
    rejected: tuple[Rejection, ...]


class NoiseOptions(NamedTuple):
    """The options that say what denoising treats as noise."""

    sample: tuple[float, float] | None = None  # the start and stop, in seconds, of noise alone; None estimates it
    hum: bool = False
    hum_db: float = _WHOLE_HUM_DB  # the amount by which the hum is lowered


class Fader(NamedTuple):
    """The mixing controls of one source."""

    gain_db: float = 0.0
    mute: bool = False
    solo: bool = False


def _parse_span(name: str, value: object) -> tuple[float, float]:
    """Return a JSON pair of times as (start, stop), or raise an `InputError` that calls it `name`."""
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"{name} must be a start and a stop")
    start = check_number(f"the start of {name}", value[0], 0)
    return start, check_number(f"the stop of {name}", value[1], start)


def _parse_rejection(value: object) -> Rejection:
    """Return the rejection in a JSON list of a kind, a start, a stop and perhaps a channel."""
    if not isinstance(value, list) or len(value) not in (3, 4):
        raise InputError("a rejected repair must be a JSON list of 3 or 4")
    kind = check_choice("a repair", value[0], get_args(RepairKind))
    channel = check_whole("a rejected repair's channel", value[3], -1, MAX_CHANNELS) if len(value) == 4 else None
    return Rejection(kind, *_parse_span("a rejected repair", value[1:3]), channel)


@dataclass(frozen=True)
class Edits:
    """An edits document as a JSON object, with properties that parse its entries. Every key is optional.

    Creating one from an invalid document raises `InputError`.
    """

    document: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_object("the edits", self.document)
        # Reading each property checks its entry.
        _ = self.faders, self.steps, self.tuning, self.denoise_db, self.noise_options, self.repair_options

    @property
    def sources(self) -> dict[str, Any]:
        """The entry that says which sources there are.

        It has one of five forms:
            {}                                            only the lead, which is the main melody
            {"band": names}                               some of the lead, the bass and the drums
            {"count": N}                                  that many pitched parts
            {"midi": base64, "name": ..., "align": ...}   the parts of a score
            {"given": names}                              guide stems, or a model's labels
        """
        return check_object("sources", self.document.get("sources", {}))

    @property
    def external_names(self) -> list[str] | None:
        """The sources' names if they are guide stems or a model's labels, which the document cannot hold; else None."""
        names = self.sources.get("given")
        if names is None:
            return None
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names) or RESIDUAL_NAME in names:
            raise InputError("the given sources must be a list of names")
        return names

    @cached_property
    def _stored_specification(self) -> SourceSpecification:
        """The source specification that the document itself holds: a band's parts, a count, or a score."""
        if "band" in self.sources:
            return SourceSpecification(sources=check_list("the band's sources", self.sources["band"]))
        if "midi" not in self.sources:
            count = self.sources.get("count")
            return SourceSpecification(sources=None if count is None else check_whole("sources", count, 1, MAX_SOURCES))
        with naming_file_in_errors(str(self.sources.get("name", "the score"))):
            try:
                score = base64.b64decode(self.sources["midi"], validate=True)
            except (TypeError, ValueError):
                raise InputError("is not in base64") from None
            return SourceSpecification(score=score, align=bool(self.sources.get("align", True)))

    def resolve_specification(self, guide_specification: SourceSpecification | None) -> SourceSpecification:
        """Return the source specification with which to separate the recording.

        `guide_specification` is that of the guide stems that the user supplied, if any. Edits that were made with
        guides need the same ones again, or `InputError` is raised.
        """
        if self.external_names is None:
            return self._stored_specification
        if guide_specification is None or guide_specification.names != self.external_names:
            names = ", ".join(self.external_names)
            raise InputError(f"the edits were made with the guides {names}; give those again with --guides")
        return guide_specification

    @property
    def names(self) -> list[str]:
        """The names of all sources, of which the residual source is the last."""
        return [
            *(self._stored_specification.names if self.external_names is None else self.external_names),
            RESIDUAL_NAME,
        ]

    @property
    def tuning(self) -> float | None:
        """The reference pitch that the user named, in semitones above A440, or None for the recording's own."""
        return tuning_of_a4(self.document.get("a4"))

    @property
    def noise_options(self) -> NoiseOptions:
        span = self.document.get("noise_range")
        sample = None if span is None else _parse_span("noise_range", span)
        default_db = self.denoise_db or _WHOLE_HUM_DB
        hum_db = check_number("hum_db", self.document.get("hum_db", default_db), 0, _WHOLE_HUM_DB, "dB")
        return NoiseOptions(sample, bool(self.document.get("hum")), hum_db)

    @cached_property
    def repair_options(self) -> RepairOptions:
        fields = check_object("repair", self.document.get("repair", {}))
        gaps = check_list("gaps", fields.get("gaps", []))
        rejected = check_list("rejected", fields.get("rejected", []))
        if len(gaps) + len(rejected) > _MAX_STEPS:
            raise InputError(f"there may be at most {_MAX_STEPS:,} gaps and rejected repairs")
        sensitivity = fields.get("sensitivity", 1)
        return RepairOptions(
            clicks=bool(fields.get("clicks")),
            clipping=bool(fields.get("clipping")),
            wow=bool(fields.get("wow")),
            sensitivity=check_number("the sensitivity", sensitivity, _MIN_CLICK_SENSITIVITY, _MAX_CLICK_SENSITIVITY),
            gaps=tuple(sorted(_parse_span("a gap", gap) for gap in gaps)),
            rejected=tuple(map(_parse_rejection, rejected)),
        )

    @property
    def denoise_db(self) -> float:
        """The most by which denoising lowers the noise. At 0 it is off."""
        return check_number("denoise_db", self.document.get("denoise_db", 0), 0, _MAX_DENOISE_DB, "dB")

    @cached_property
    def faders(self) -> list[Fader]:
        """Each source's fader, in the order of `names`."""
        faders = dict.fromkeys(self.names, Fader())
        for name, value in check_object("faders", self.document.get("faders", {})).items():
            fields = check_object("a fader", value)
            gain_db = check_number("a fader's gain", fields.get("gain_db", 0), _MIN_FADER_DB, MAX_GAIN_DB, "dB")
            source = check_choice("a source", name, self.names)
            faders[source] = Fader(gain_db, mute=bool(fields.get("mute")), solo=bool(fields.get("solo")))
        return list(faders.values())

    @property
    def fader_gains(self) -> list[float]:
        """Each source's linear gain, after mute and solo."""
        any_solo = any(fader.solo for fader in self.faders)
        return [
            0.0 if fader.mute or (any_solo and not fader.solo) else linear_gain(fader.gain_db) for fader in self.faders
        ]

    @cached_property
    def steps(self) -> list[Step]:
        steps = self.document.get("steps", [])
        if not isinstance(steps, list) or len(steps) > _MAX_STEPS:
            raise InputError(f"steps must be a list of at most {_MAX_STEPS:,} edits")
        names = self.names
        return [parse_step(step, names) for step in steps]

    @property
    def needs_sources(self) -> bool:
        """Whether the mix depends on the separation, because a note, a partial or a fader was changed."""
        return bool(self.steps) or any(gain != 1 for gain in self.fader_gains)

    def parse_selection(self, value: object) -> Selection:
        """Return the selection that a JSON value describes, among this document's sources."""
        return parse_selection(value, self.names)

    def check_for_recording(self, recording: Recording) -> None:
        """Raise `InputError` for a step that is possible only in a model, or a gap that cannot be filled."""
        for step in self.steps:
            if step.stretch != 1:
                raise InputError("only a model's partials can be stretched")
            if step.moves and not note_locations(step.selection):
                raise InputError("in a recording, only notes can be moved in pitch or time")
            check_number("a delay", step.delay, -MAX_DELAY_SECONDS, MAX_DELAY_SECONDS, "seconds")
        if self.repair_options.gaps:
            from ..restoration.repairing import check_repairs  # only when needed, for a quick start

            check_repairs(recording, self.repair_options.gaps, self.repair_options.sensitivity)


def parse_json(data: bytes) -> dict[str, Any]:
    """Return the JSON object in `data`. Raise `InputError` if it is too large, is invalid, or holds NaN or Infinity."""

    def refuse_constant(word: str) -> None:
        raise ValueError(f"{word} is not a number")

    if len(data) > MAX_BYTES:
        raise InputError(f"is over {MAX_BYTES >> 20} MB, the limit for edits")
    try:
        document = json.loads(data, parse_constant=refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None
    return check_object("its content", document)


def read_edits(path: FilePath, recording: DescribedRecording) -> Edits:
    """Return the edits in a file. Raise `InputError` if the file is invalid, or was made for another recording."""
    with open(check_readable(path), "rb") as file, naming_file_in_errors(path):
        document = parse_json(file.read(MAX_BYTES + 1))
        if "additive_edits" not in document:
            raise InputError("is not a file of edits saved by `additive edit`")
        version = document.pop("additive_edits")
        if version not in range(1, VERSION + 1):
            raise InputError(f"has format version {version}, but this release reads up to {VERSION}; upgrade additive")
        saved_fingerprint = document.pop("recording", None)
        if version < 4 and document.get("hum") and not document.get("denoise_db"):
            document["hum"] = False  # The hum was then removed only as a part of denoising.
        edits = Edits(document)
        if saved_fingerprint == _fingerprint(recording):
            return edits
        if version == 1 and _matches_without_holes(saved_fingerprint, recording):
            return _migrate_times(edits, recording)
        origin = recording.description.origin  # Only a file that FFmpeg opened has one, which lists its sound tracks.
        has_other_tracks = origin and len(origin.tracks) > 1
        hint = "; if it was another sound track, choose that with --track" if has_other_tracks else ""
        raise InputError(
            f"was made for another recording: {saved_fingerprint}, where this one is {_fingerprint(recording)}{hint}"
        )


def encode_edits(edits: Edits, recording: Recording) -> bytes:
    """Return the contents of the edits file."""
    entries = {key: edits.document[key] for key in _SAVED_KEYS if key in edits.document}
    document = {"additive_edits": VERSION, "recording": _fingerprint(recording), **entries}
    readable = json.dumps(document, indent=1).encode()
    return readable if len(readable) <= MAX_BYTES else json.dumps(document, separators=(",", ":")).encode()


def write_edits(edits: Edits, recording: Recording, path: FilePath) -> None:
    with atomic_output(path) as file:
        file.write(encode_edits(edits, recording))


def _fingerprint(recording: Recording) -> dict[str, int]:
    """Return the figures by which an edits file recognises the recording that it was made for."""
    return {"rate": recording.rate, "length": recording.length, "channels": recording.channels}


def _holes(file: DescribedRecording) -> tuple[Gap, ...]:
    """Return the spans that release 0.1 left out when it read a file.

    A container's timestamps can leave holes in its audio stream. The reader fills them with silence, whereas release
    0.1, which wrote version 1 of the edits file, left them out. The file's description lists these holes as `gaps`.
    They have nothing to do with the gaps that a repair fills.
    """
    return file.description.gaps


def _samples_in_holes(file: DescribedRecording, up_to: float = math.inf) -> int:
    """Return the number of samples in a file's holes, up to a position as release 0.1 counted."""
    return sum(hole.length for hole in _holes(file) if hole.position <= up_to)


def _matches_without_holes(fingerprint: object, file: DescribedRecording) -> bool:
    """Return whether a saved fingerprint is that of this file as release 0.1 read it."""
    # Its length can have differed only by holes, or by the codec's padding in a file that FFmpeg decodes.
    is_decoded_by_ffmpeg = file.description.origin is not None  # No other reader records an origin.
    has_holes = bool(_holes(file))
    if not (has_holes or is_decoded_by_ffmpeg):
        return False
    if not isinstance(fingerprint, dict) or not isinstance(fingerprint.get("length"), int):
        return False
    same_format = fingerprint == _fingerprint(file) | {"length": fingerprint["length"]}
    old_length = file.length - _samples_in_holes(file)
    return same_format and abs(fingerprint["length"] - old_length) <= _CODEC_PADDING_SAMPLES


def _migrate_times(edits: Edits, file: DescribedRecording) -> Edits:
    """Return edits from release 0.1 with each selection moved later by the length of the holes before it."""
    last_sample = file.length - _samples_in_holes(file) - 1
    document = copy.deepcopy(edits.document)
    for step in document.get("steps", []):
        selection = step["selection"]
        time_keys = ("start", "stop") if selection["kind"] == "box" else ("time",)
        places = selection["notes"] if selection["kind"] == "notes" else [selection]
        for place in places:
            for key in time_keys:
                sample = min(place[key] * file.rate, last_sample)
                place[key] += _samples_in_holes(file, up_to=sample) / file.rate
    return Edits(document)
