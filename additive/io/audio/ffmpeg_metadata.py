"""This module reads and writes tags, cover art and chapters through FFmpeg's containers."""

import re
from fractions import Fraction
from typing import Any

import av

from ..encodings import decode_strings
from .description import Chapter, Cover, Description
from .tagging.tag import FILE_SPECIFIC_TAGS, LOUDNESS_TAGS, names_matching

# FFmpeg reports ID3's private frames and Vorbis's chapters as text tags. The modules in tagging/ read them properly.
_NON_TEXT_TAGS = re.compile(r"id3v2_priv.*|chapter\d+.*", re.IGNORECASE)


def clean_tags(metadata: dict[str, str]) -> dict[str, str]:
    """Return those of FFmpeg's tags that are worth copying to an output, with their names in lower case.

    The values are decoded again, because old tagging programs wrote a local code page where UTF-8 belongs.
    """
    unwanted = (FILE_SPECIFIC_TAGS, LOUDNESS_TAGS, _NON_TEXT_TAGS)
    names = [name for name in metadata if name.isprintable() and not any(kind.fullmatch(name) for kind in unwanted)]
    values = decode_strings([metadata[name].encode(errors="surrogateescape") for name in names])
    return dict(zip((name.lower() for name in names), values, strict=True))


def is_cover(stream: Any) -> bool:
    """Return whether a video stream is only a still picture that is attached to the file."""
    return bool(stream.disposition & av.stream.Disposition.attached_pic)


def read_metadata(container: Any, track: Any, description: Description) -> None:
    """Fill in the description's tags, chapters and cover. `track` is the container's audio stream.

    This reads packets, so the container is of no further use afterwards.
    """
    # Ogg keeps its tags in the stream, and the other containers keep theirs at the top.
    metadata = (track.metadata if container.format.name == "ogg" else {}) | container.metadata
    description.tags = clean_tags(metadata)
    description.stale = tuple(names_matching(LOUDNESS_TAGS, map(str.lower, metadata)))
    description.chapters = tuple(
        Chapter(
            float(chapter["start"] * chapter["time_base"]),
            float(chapter["end"] * chapter["time_base"]),
            clean_tags(chapter["metadata"]).get("title", ""),
        )
        for chapter in container.chapters()
        if chapter["time_base"] and 0 <= chapter["start"] <= chapter["end"]
    )
    covers = [stream for stream in container.streams.video if is_cover(stream) and stream.codec_context]
    if covers:
        front = max(covers, key=lambda stream: stream.metadata.get("comment") == "Cover (front)")
        codec, picture = front.codec_context, bytes(next(container.demux(front)))
        if picture and codec.name in ("png", "mjpeg") and codec.width:
            description.cover = Cover(picture, codec.name, codec.width, codec.height)


def write_metadata(container: Any, description: Description) -> None:
    """Give the description's tags and chapters to a container that has not yet been started."""
    container.metadata.update(description.tags)
    chapters = [
        {
            "id": index,
            "start": round(1000 * start),
            "end": round(1000 * end),
            "time_base": Fraction(1, 1000),
            "metadata": {"title": title},
        }
        for index, (start, end, title) in enumerate(description.chapters, 1)
    ]
    if chapters:
        container.set_chapters(chapters)
