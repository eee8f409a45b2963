"""The user's specification of a mix's sources, and the method of finding notes that follows from it.

| The user gives | The sources are | Their notes come from |
|---|---|---|
| Nothing, or `lead` | The lead | `lead.py` |
| `pitch` | The lead | `given_pitch.py` |
| `sources`, as names | The lead, the bass or the drums | `lead.py`, and `bass_line.py` once the bass is separated |
| `sources`, as a number | That many parts | `multipitch.py`, then `note_streaming.py` |
| `score` | The score's parts | `score.py` |
| `guides` | The guides | Each guide itself, once `guides.py` has aligned it |
"""

import weakref
from collections.abc import Mapping, Sequence, Set
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from numpy.typing import ArrayLike

from ...errors import InputError, check_choice, check_whole, warn
from ...io.audio.reading import open_audio
from ...io.paths import FilePath, as_path, naming_file_in_errors
from ...io.stems import find_stems
from ...model.note import Note, Score
from ...runtime.recording import ArrayRecording, Recording
from ..summary import LeadKind
from .given_pitch import lead_from_curve, load_curve
from .guides import Guide
from .lead import Lead, find_lead
from .multipitch import estimate_notes
from .note_streaming import MAX_SOURCES, stream_into_sources
from .score import fit_score

LEAD, BASS_NAME, DRUMS_NAME = BAND_NAMES = "lead", "bass", "drums"
RESIDUAL_NAME = "rest"  # Users know the residual, which is the mix minus all sources, by this name.
MAX_GUIDES = 16

Guides = Mapping[str, FilePath | ArrayLike | tuple[ArrayLike, int]] | FilePath
Sources = int | str | Sequence[str]
PitchCurve = FilePath | tuple[ArrayLike, ArrayLike]


class SourceSpecification:
    """A specification of which sources a mix has, with methods that find their notes.

    The arguments are those of `separate`, and are checked before any audio is read. `score` may also be a file's bytes.
    `mix_path` is the recording's file, by whose name its stems are found in a folder of guides.

    Attributes:
        names: The sources' names, without the residual's.
        has_given_names: Whether the user listed those names, from among `BAND_NAMES`.
        lead: The kind of lead that was asked for, or None.
        count: The number of parts that was asked for, or None.
        guides: Each guide's file or samples, by its name.
    """

    def __init__(
        self,
        *,
        sources: Sources | None = None,
        score: FilePath | bytes | None = None,
        align: bool = True,
        pitch: PitchCurve | None = None,
        guides: Guides | None = None,
        lead: LeadKind | None = None,
        mix_path: FilePath | None = None,
    ) -> None:
        given = [argument for argument in (sources, score, pitch, guides) if argument is not None]
        if len(given) > 1:
            raise InputError("sources, score, pitch and guides each name the sources in their own way; give only one")
        band_names = _band_names(sources) if isinstance(sources, str | Sequence | Set) else None
        if lead is not None and given and not band_names:
            raise InputError("lead says which lead to find, so it cannot go with a count, a score, a pitch or guides")
        if lead is not None:
            check_choice("lead", lead, get_args(LeadKind))
        self.lead = lead
        self.names = band_names or [LEAD]
        self.has_given_names = band_names is not None
        self._align = align
        self._score: Score | None = None
        self.count = None if sources is None or band_names else check_whole("sources", sources, 1, MAX_SOURCES)
        self._curve = None if pitch is None else load_curve(pitch)
        self.guides = {} if guides is None else _guides_by_name(guides, mix_path)
        if self.guides:
            self.names = list(self.guides)
        elif score is not None:
            from ...io.scores.formats import parse_score, read_score

            self._score = parse_score(score) if isinstance(score, bytes) else read_score(score)
            self.names = list(self._score)
        elif self.count:
            self.names = [f"part {number + 1}" for number in range(self.count)]

    @property
    def is_band(self) -> bool:
        """Whether the sources are some of the lead, the bass and the drums, as they are by default."""
        return self._score is None and self.count is None and not self.guides

    @property
    def files(self) -> list[Path]:
        """The guides' files, which no output may replace."""
        return [as_path(stem) for stem in self.guides.values() if isinstance(stem, str | PathLike)]

    def open_guides(self, recording: Recording) -> dict[str, Guide]:
        """Return each guide by its name, aligned to the recording. A guide's file stays open while the guide exists."""
        guides = {}
        for name, stem in self.guides.items():
            with ExitStack() as stack, naming_file_in_errors(f"the guide {name!r}"):
                if isinstance(stem, str | PathLike):
                    sound: Recording = stack.enter_context(open_audio(stem))
                elif isinstance(stem, tuple) and len(stem) == 2:
                    samples, rate = stem
                    sound = ArrayRecording(samples, rate)
                else:
                    sound = ArrayRecording(stem, recording.rate)
                guides[name] = Guide(sound, recording)
                weakref.finalize(guides[name], stack.pop_all().close)
        return guides

    def index(self, name: str | int) -> int:
        """Return a source's index, from its name in any case or its number from 1. The residual has the last index."""
        wanted = str(name).strip().casefold()
        names = [*self.names, RESIDUAL_NAME]
        folded_names = [each.casefold() for each in names]
        numbers = [str(index + 1) for index in range(len(self.names))]
        for labels in (folded_names, numbers):
            if wanted in labels:
                return labels.index(wanted)
        raise unknown_source(name, self.names)

    def given_notes(self, recording: Recording) -> list[list[Note]] | None:
        """Return each source's notes if a score or a pitch curve gives them, and otherwise None."""
        if self._score is None and self._curve is None:
            return None
        return [self.find_lead(recording).notes] if self.is_band else self.find_parts(recording)

    def find_parts(self, recording: Recording) -> list[list[Note]]:
        """Return each part's notes: from the score if there is one, and otherwise by multi-pitch estimation."""
        if self._score is not None:
            return fit_score(recording, self._score, self._align)
        streams = stream_into_sources(recording, estimate_notes(recording), self.count)
        for warning in streams.warnings:
            warn(warning)
        return streams.parts

    def find_lead(self, recording: Recording) -> Lead:
        """Return the lead: from the pitch curve if there is one, and otherwise from the recording."""
        if self._curve is None:
            return find_lead(recording, self.lead)
        return lead_from_curve(self._curve, recording)


def _band_names(sources: Any) -> list[str]:
    """Check a list of names, or a text with commas between them, and return the names. The residual's is left out."""
    listed = sources.split(",") if isinstance(sources, str) else list(sources)
    names = [str(name).strip().casefold() for name in listed]
    for name, as_given in zip(names, listed, strict=True):
        if name not in (*BAND_NAMES, RESIDUAL_NAME):
            raise unknown_source(as_given, BAND_NAMES)
    if not set(names) & set(BAND_NAMES):
        raise InputError(f"sources names no source; give a number, or some of {', '.join(BAND_NAMES)}")
    return [name for name in dict.fromkeys(names) if name != RESIDUAL_NAME]


def unknown_source(name: object, names: Sequence[str]) -> InputError:
    """Return the error for a name that is none of these sources'."""
    return InputError(f"there is no source {name!r}; the sources are {', '.join([*names, RESIDUAL_NAME])}")


def _guides_by_name(guides: Guides, mix_path: FilePath | None) -> dict[str, Any]:
    """Check the `guides` argument, and return it as a dict. A folder is searched for the stems of that mix."""
    if isinstance(guides, str | PathLike):
        song_name = as_path(mix_path).stem if mix_path else ""  # This is the file's name without its suffix.
        guides = find_stems(as_path(guides), song_name or None)
    if not isinstance(guides, Mapping) or not 0 < len(guides) <= MAX_GUIDES:
        raise InputError(f"guides must be a folder, or a dict of 1 to {MAX_GUIDES} stems such as {{'voice': stem}}")
    names = [str(name).strip().casefold() for name in guides]
    if RESIDUAL_NAME in names or "" in names or len(set(names)) < len(names):
        raise InputError(
            f"the guides are named {list(guides)}; each needs a name of its own, other than {RESIDUAL_NAME!r}"
        )
    return {str(name).strip(): stem for name, stem in guides.items()}
