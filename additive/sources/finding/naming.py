"""The ways to say which sources a mix has, and the notes that each gives."""

import weakref
from collections.abc import Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, check_choice, check_whole, warn
from ...io.audio.reading import open_audio
from ...io.paths import FilePath, as_path, blaming
from ...io.stems import stems_in
from ...model.note import FRAME, Note, Score
from ...pitch.grid import HIGHEST_HZ, LOWEST_HZ, STRIDE, frame_count
from ...pitch.segmentation import note_by_note, phrases_of_curve
from ...runtime.recording import ArrayRecording, Recording
from ..summary import LeadKind, highest_pitches
from .guides import Guide
from .lead import Lead, find_lead
from .multipitch import estimate_notes
from .score import fit_score
from .streaming import MAX_SOURCES, into_sources

LEAD, REST = "lead", "rest"
MAX_GUIDES = 16
_OVERLONG = 1.5  # times the recording's length, past which a curve's times are hardly seconds
_ROW_REACH, _LEAST_ROW_REACH = 1.5, 0.015  # usual steps, or seconds, that a row speaks for; further off is a rest
_GIVEN_CHANCE = 0.8  # that the lead sounds where a curve says so: as much as a clear voice gets
_GLIDE = 0.05  # of the pitch, between two rows; more is a leap, and is not smoothed

Guides = Mapping[str, FilePath | ArrayLike | tuple[ArrayLike, int]] | FilePath
PitchCurve = FilePath | tuple[ArrayLike, ArrayLike]


class Naming:
    """One of the five ways to say which sources there are, checked before any audio is touched."""

    def __init__(
        self,
        *,
        sources: int | None = None,
        score: FilePath | bytes | None = None,
        align: bool = True,
        pitch: PitchCurve | None = None,
        guides: Guides | None = None,
        lead: LeadKind | None = None,
        song: FilePath | None = None,
    ) -> None:
        """`song` is the recording's file, by which its stems are found in a folder of guides."""
        if sum(way is not None for way in (sources, score, pitch, guides)) > 1:
            raise InputError("sources, score, pitch and guides each name the sources in their own way; give only one")
        if lead is not None and any(way is not None for way in (sources, score, pitch, guides)):
            raise InputError("lead says which lead to find, so it cannot go with sources, score, pitch or guides")
        if lead is not None:
            check_choice("lead", lead, get_args(LeadKind))
        self.lead, self._align, self.names = lead, align, [LEAD]
        self._score: Score | None = None
        self.count = None if sources is None else check_whole("sources", sources, 1, MAX_SOURCES)
        self._curve = None if pitch is None else _curve(pitch)
        self.guides = {} if guides is None else _named_guides(guides, song)
        if self.guides:
            self.names = list(self.guides)
        elif score is not None:
            from ...io.scores.formats import parse_score, read_score

            self._score = parse_score(score) if isinstance(score, bytes) else read_score(score)
            self.names = list(self._score)
        elif self.count:
            self.names = [f"part {number + 1}" for number in range(self.count)]

    @property
    def melodic(self) -> bool:
        return self._score is None and self.count is None and not self.guides

    @property
    def files(self) -> list[Path]:
        """The guides' files, which no output may replace."""
        return [as_path(stem) for stem in self.guides.values() if isinstance(stem, str | PathLike)]

    def open_guides(self, recording: Recording) -> dict[str, Guide]:
        """Each guide in line with the recording. A file stays open as long as its guide lives."""
        guides = {}
        for name, stem in self.guides.items():
            with ExitStack() as stack, blaming(f"the guide {name!r}"):
                if isinstance(stem, str | PathLike):
                    sound: Recording = stack.enter_context(open_audio(stem))
                else:
                    sound = (
                        ArrayRecording(*stem)
                        if isinstance(stem, tuple) and len(stem) == 2
                        else ArrayRecording(stem, recording.rate)
                    )
                guides[name] = Guide(sound, recording)
                weakref.finalize(guides[name], stack.pop_all().close)
        return guides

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
        return [self.find_lead(recording).notes] if self.melodic else self.find_parts(recording)

    def find_parts(self, recording: Recording) -> list[list[Note]]:
        """By the score, or else by the count."""
        if self._score is not None:
            return fit_score(recording, self._score, self._align)
        linked = into_sources(recording, estimate_notes(recording), self.count)
        for warning in linked.warnings:
            warn(warning)
        return linked.parts

    def find_lead(self, recording: Recording) -> Lead:
        if self._curve is None:
            return find_lead(recording, self.lead)
        phrases = _notes_on_curve(*self._curve, frame_count(recording.length, recording.rate))
        chances = np.append(np.isfinite(highest_pitches(phrases))[::STRIDE], 0) * _GIVEN_CHANCE
        return Lead(None, phrases, note_by_note(phrases), chances)


def _named_guides(guides: Guides, song: FilePath | None) -> dict[str, Any]:
    if isinstance(guides, str | PathLike):
        guides = stems_in(as_path(guides), song and as_path(song).stem or None)
    if not isinstance(guides, Mapping) or not 0 < len(guides) <= MAX_GUIDES:
        raise InputError(f"guides must be a folder, or a dict of 1 to {MAX_GUIDES} stems such as {{'voice': stem}}")
    names = [str(name).strip().casefold() for name in guides]
    if REST in names or "" in names or len(set(names)) < len(names):
        raise InputError(f"the guides are named {list(guides)}; each needs a name of its own, other than {REST!r}")
    return {str(name).strip(): stem for name, stem in guides.items()}


def _curve(pitch: PitchCurve) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(pitch, str | PathLike):
        from ...io.scores.pitch_curve import read_pitch_curve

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
    if times[-1] > _OVERLONG * grid[-1] + 1:
        warn(
            f"the pitch curve runs to {times[-1]:g} s but the recording to {grid[-1]:.1f} s; are its times in seconds?"
        )
    if not voiced.any():
        return []
    nearest = np.rint(np.interp(grid, times, np.arange(len(times)))).astype(int)
    sounding = voiced[nearest] & (
        np.abs(times[nearest] - grid) <= max(_ROW_REACH * np.median(np.diff(times)), _LEAST_ROW_REACH)
    )
    smooth = np.interp(grid, times[voiced], hz[voiced])
    return phrases_of_curve(
        np.where(sounding, np.where(np.abs(smooth / hz[nearest].clip(1) - 1) < _GLIDE, smooth, hz[nearest]), 0)
    )
