"""This module defines the metadata of an audio file, and how it changes when the sound is transposed or stretched."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from ...runtime.recording import Recording
from .production_chunks import POSITION_CHUNKS, Chunk, describe_chunk, retime_chunks, transpose_chunks
from .tagging.tag import CHAPTERS, KEY_TAGS, TIMING_TAGS, Tag, names_matching


class Cover(NamedTuple):
    """The cover art of a file, as an encoded image."""

    picture: bytes
    codec: str  # This is FFmpeg's name for it: "png" or "mjpeg".
    width: int
    height: int


class Chapter(NamedTuple):
    """A titled section of a file, with its times in seconds."""

    start: float
    end: float
    title: str


class Gap(NamedTuple):
    """A span of the audio that release 0.1 left out when it read the file.

    It is either silence that stands for missing packets, or all the later links of a chained Ogg file. Edits that were
    saved by that release count time without these spans, so they are needed to put such edits in the right place.
    """

    position: int  # This many samples come before the gap, not counting earlier gaps.
    length: int


class Origin(NamedTuple):
    """The place of the sound in a file that FFmpeg opened, which is needed to put new sound back there."""

    path: Path
    stream: int
    start_seconds: float  # This is the time of the first sample on the file's clock.
    codec: str
    tracks: tuple[str, ...]  # Each sound track has one line here, to show to the user.
    has_video: bool


@dataclass
class Description:
    """Everything that is known about an audio file besides its samples. An output is written to match it."""

    rate: int
    channels: int
    subtype: str | None  # This is libsndfile's name for the sample format, or None if that is not PCM or float.
    tags: dict[str, str] = field(default_factory=dict)  # The keys are FFmpeg's names, in lower case.
    damaged: bool = False
    speakers: tuple[str, ...] | None = None  # These are FFmpeg's names in WAV's order, if the file names any.
    bit_rate: int | None = None  # Only a lossy file has one, in bits a second.
    cover: Cover | None = None
    chapters: tuple[Chapter, ...] = ()
    chunks: tuple[Chunk, ...] = ()  # These hold timecode, cues and loops, as WAV or AIFF stores them.
    origin: Origin | None = None
    gaps: tuple[Gap, ...] = ()
    stretched: bool = False  # The times differ from the file's, so the sound does not fit the file's picture.
    native: tuple[Tag, ...] = ()  # These are the tags in the file's own format, with their stored bytes.
    ambisonic: bool = False  # The channels are B-format, and not feeds for speakers.
    # The last two name what no output gets, for a warning.
    stale: tuple[str, ...] = ()  # These were removed because processing makes them wrong, as it does a loudness.
    not_copied: tuple[str, ...] = ()  # These are of an unsupported kind, or damaged.

    def without_tags(self, pattern: re.Pattern[str]) -> "Description":
        """Return a copy without the tags whose names match, and with those names added to `stale`."""
        names = tuple(names_matching(pattern, [*self.tags, *(tag.name for tag in self.native)]))
        return replace(
            self,
            tags={name: text for name, text in self.tags.items() if name not in names},
            native=tuple(tag for tag in self.native if tag.name not in names),
            stale=self.stale + names,
        )

    def transposed(self, semitones: float) -> "Description":
        """Return the description of the same sound at another pitch. Whole octaves keep the tags for its key."""
        kept = self.without_tags(KEY_TAGS) if semitones % 12 else self
        return replace(kept, chunks=transpose_chunks(self.chunks, semitones))

    def retimed(self, move: Callable[[float], float]) -> "Description":
        """Return the description of the same sound with each time, in seconds, moved to `move(time)`."""
        kept = self.without_tags(TIMING_TAGS)
        chunks = retime_chunks(self.chunks, lambda sample: round(move(sample / self.rate) * self.rate))
        removed = {chunk.name for chunk in self.chunks} - {chunk.name for chunk in chunks}
        return replace(
            kept,
            native=tuple(tag for tag in kept.native if tag.name != CHAPTERS),  # They are rebuilt from `chapters`.
            stale=kept.stale + tuple(map(describe_chunk, sorted(removed))),
            chapters=tuple(Chapter(move(start), move(end), title) for start, end, title in self.chapters),
            chunks=chunks,
            stretched=True,
        )

    def without_times(self) -> "Description":
        """Return the description with no cues, loops or chapters, for a sound to which they no longer apply."""
        kept = self.retimed(lambda time: time)
        removed = [describe_chunk(chunk.name) for chunk in kept.chunks if chunk.name in POSITION_CHUNKS]
        return replace(
            kept,
            stale=kept.stale + tuple(dict.fromkeys(removed)) + ("chapters",) * bool(self.chapters),
            chapters=(),
            chunks=tuple(chunk for chunk in kept.chunks if chunk.name not in POSITION_CHUNKS),
        )


class DescribedRecording(Recording):
    """A recording with the description of its file, so that an output can be written in the same way."""

    description: Description
