"""Naming the sources in a mix, and separating them."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.pipeline import Analysis
from ..analysis.settings import Settings
from ..errors import InputError, check_whole, warn
from ..grouping.splitting import split_at_steps
from ..io.paths import FilePath
from ..model import Model
from ..model.breakpoints import Labels
from ..model.note import FRAME, Note, Score, cut
from ..runtime.recording import ArrayRecording, Recording
from .extraction import Block, Extraction
from .hearing import heard_notes
from .lead import find_lead
from .linking import MAX_SOURCES, bridged, into_sources
from .manner import HELD, SUNG
from .notes import HIGHEST_HZ, LOWEST_HZ, frame_count, notes_of_curve
from .score import fit_score

LEAD, REST = "lead", "rest"
# For showing and editing: long windows that resolve each note's own partials, and no faint ones.
_SOURCE_SETTINGS = Settings(window_duration=0.085, hop_duration=0.01, max_partials=120, floor_db=-45, min_duration=0.06)
_LEAD_SETTINGS = replace(_SOURCE_SETTINGS, window_duration=0.04, max_partials=40)

PitchCurve = FilePath | tuple[ArrayLike, ArrayLike]


class Naming:
    """One of the four ways to say which sources there are, checked before any audio is touched."""

    def __init__(
        self,
        sources: int | None = None,
        score: FilePath | bytes | None = None,
        align: bool = True,
        pitch: PitchCurve | None = None,
    ) -> None:
        if sum(way is not None for way in (sources, score, pitch)) > 1:
            raise InputError("sources, score and pitch each name the sources in their own way; give only one")
        self._align, self.names = align, [LEAD]
        self._score: Score | None = None
        self.count = None if sources is None else check_whole("sources", sources, 1, MAX_SOURCES)
        self._curve = None if pitch is None else _curve(pitch)
        if score is not None:
            from ..io.scores.formats import parse_score, read_score

            self._score = parse_score(score) if isinstance(score, bytes) else read_score(score)
            self.names = list(self._score)
        elif self.count:
            self.names = [f"part {number + 1}" for number in range(self.count)]

    @property
    def melodic(self) -> bool:
        return self._score is None and self.count is None

    def index(self, name: str | int) -> int:
        """Find a source by its name, in any case, or by its number from 1. The rest comes last."""
        known, wanted = [*self.names, REST], str(name).strip().casefold()
        for labels in ([label.casefold() for label in known], [str(n + 1) for n in range(len(self.names))]):
            if wanted in labels:
                return labels.index(wanted)
        raise InputError(f"there is no source {name!r}; the sources are {', '.join(known)}")

    def given_notes(self, recording: Recording) -> list[list[Note]] | None:
        """Each source's single notes, if a score or a curve says what they are."""
        if self._score is None and self._curve is None:
            return None
        parts = self.notes(recording)
        return [_note_by_note(parts[0])] if self.melodic else parts

    def notes(self, recording: Recording) -> list[list[Note]]:
        if self._score is not None:
            return fit_score(recording, self._score, self._align)
        if self.count:
            linked = into_sources(
                recording, heard_notes(recording, 0, math.ceil(recording.length / recording.rate)), self.count
            )
            for doubt in linked.doubts:
                warn(doubt)
            return linked.parts
        if self._curve is not None:
            return [_notes_on_curve(*self._curve, frame_count(recording.length, recording.rate))]
        return [find_lead(recording)]


def _note_by_note(phrases: list[Note]) -> list[Note]:
    return [note for phrase in phrases for note in split_at_steps(phrase, firmness=8)]


def _curve(pitch: PitchCurve) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(pitch, str | PathLike):
        from ..io.scores.pitch_curve import read_pitch_curve

        return read_pitch_curve(pitch)
    try:
        times, hz = np.array(pitch, float)
        if times.ndim != 1 or len(times) < 2 or not (np.diff(times) >= 0).all():
            raise ValueError
    except (TypeError, ValueError):
        raise InputError("pitch must be a file, or (times, frequencies) of equal length with rising times") from None
    return times, hz


def _notes_on_curve(times: np.ndarray, hz: np.ndarray, frames: int) -> list[Note]:
    """Trackers mark a rest by 0, a negative number or NaN, or by leaving its rows out."""
    grid, voiced = np.arange(frames) * FRAME, (hz > LOWEST_HZ) & (hz < HIGHEST_HZ)
    if times[-1] > 1.5 * grid[-1] + 1:
        warn(
            f"the pitch curve runs to {times[-1]:g} s but the recording to {grid[-1]:.1f} s; are its times in seconds?"
        )
    if not voiced.any():
        return []
    nearest = np.rint(np.interp(grid, times, np.arange(len(times)))).astype(int)
    sounding = voiced[nearest] & (np.abs(times[nearest] - grid) <= max(1.5 * np.median(np.diff(times)), 0.015))
    smooth = np.interp(grid, times[voiced], hz[voiced])
    return notes_of_curve(
        np.where(sounding, np.where(np.abs(smooth / hz[nearest].clip(1) - 1) < 0.05, smooth, hz[nearest]), 0)
    )


class Separation:
    """A recording on its way to stems. `parts` and `summary` are final once `blocks` has run."""

    def __init__(self, recording: Recording, naming: Naming) -> None:
        self._recording, self._naming = recording, naming
        parts = naming.notes(recording)
        if not any(parts):
            warn("nothing pitched was found, so the sources are silent and the rest is the whole recording")
        self._found = parts
        self._extraction = Extraction(
            recording, list(map(bridged, parts)) if naming.count else parts, SUNG if naming.melodic else HELD
        )
        self._energies = np.zeros(len(parts) + 1)

    def blocks(self) -> Generator[Block, None, None]:
        for block in self._extraction.blocks():
            sounds = with_rest(block)
            self._energies += [np.einsum("ij,ij", sound, sound, dtype=float) for sound in sounds]
            yield block

    @property
    def parts(self) -> list[list[Note]]:
        """Each source's notes. A sung phrase is extracted whole, but listed note by note."""
        parts = [
            [cut(measured, note._first, note._stop) for note, measured in zip(*pair, strict=True)]
            for pair in zip(self._found, self._extraction.parts, strict=True)
        ]
        return [_note_by_note(parts[0])] if self._naming.melodic else parts

    def summary(self) -> list[dict[str, Any]]:
        """Each source's range, time active and rms level, with the rest last."""
        size, rows = self._recording.length * self._recording.channels, []
        for name, notes, energy in zip([*self._naming.names, REST], [*self.parts, []], self._energies, strict=True):
            pitches, sounding = [note.pitch for note in notes], np.isfinite(_highest_pitches(notes))
            row = {"name": name, "notes": len(notes), "seconds_active": FRAME * int(sounding.sum())}
            row |= {"lowest_hz": min(pitches, default=None), "highest_hz": max(pitches, default=None)}
            rows.append(row | {"level_db": 10 * math.log10(energy / size) if energy else None})
        return rows


def _highest_pitches(notes: list[Note]) -> np.ndarray:
    hz = np.full(max((note._stop for note in notes), default=0), np.nan)
    for note in notes:
        hz[note._first : note._stop] = np.fmax(hz[note._first : note._stop], note.frequencies)
    return hz


def with_rest(block: Block) -> list[np.ndarray]:
    return [*block.stems, block.mix - block.stems.sum(axis=0, dtype=float)]


def source_model(stem: Recording, name: str) -> Model:
    """A stem's clear partials, labelled with its name."""
    model = Analysis(stem, _LEAD_SETTINGS if name == LEAD else _SOURCE_SETTINGS).model()
    return replace(model, _labels=Labels((name,), np.zeros(len(model.partials), int)))


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    """One source of a mix: its `name`, its `notes`, and its `audio` in the shape of the mix."""

    name: str
    notes: list[Note]
    audio: np.ndarray
    rate: int

    @property
    def pitch_curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Times, and the highest fundamental that sounds at each; NaN in rests."""
        hz = _highest_pitches(self.notes)
        return np.arange(len(hz)) * FRAME, hz

    @cached_property
    def model(self) -> Model:
        """The source's partials."""
        return source_model(ArrayRecording(self.audio, self.rate), self.name)

    def __repr__(self) -> str:
        return f"<Source {self.name!r}: {len(self.notes)} notes>"


def find_sources(
    audio: ArrayLike,
    rate: int,
    *,
    sources: int | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: PitchCurve | None = None,
) -> dict[str, Source]:
    """Like `separate`, but each source comes with its notes, pitch curve and partials."""
    naming, recording = Naming(sources, score, align, pitch), ArrayRecording(audio, rate)
    separation = Separation(recording, naming)
    stems = np.empty((len(naming.names) + 1, recording.length, recording.channels))
    for block in separation.blocks():
        stems[:, block.start : block.start + len(block.mix)] = with_rest(block)
    found = zip([*naming.names, REST], [*separation.parts, []], stems, strict=True)
    return {name: Source(name, notes, recording.layout.restore(stem), recording.rate) for name, notes, stem in found}


def separate(
    audio: ArrayLike,
    rate: int,
    *,
    sources: int | None = None,
    score: FilePath | None = None,
    align: bool = True,
    pitch: PitchCurve | None = None,
) -> dict[str, np.ndarray]:
    """Split `audio` into named stems and "rest", which have its shape and add up to it.

    By default the one stem is "lead", the singer or solo line. Otherwise give one of:
    sources: that many pitched parts, "part 1" being the highest.
    score: a MIDI or MusicXML file, which names the parts. With `align=False` its times are trusted.
    pitch: the lead's pitch curve, as a text file or as (times, frequencies).

    >>> tone = 0.3 * np.cos(2 * np.pi * 330 * np.arange(8000) / 8000)
    >>> list(separate(tone, 8000))
    ['lead', 'rest']
    """
    found = find_sources(audio, rate, sources=sources, score=score, align=align, pitch=pitch)
    return {name: source.audio for name, source in found.items()}
