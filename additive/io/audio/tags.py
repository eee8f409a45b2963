"""Tags, cover art and chapters, from and to FFmpeg's containers."""

import re
from fractions import Fraction
from typing import Any

import av

from ..encodings import decode_names
from .description import Chapter, Cover, Description
from .tagging.entries import BOOKKEEPING, LEVEL, names_matching

_READ_OTHERWISE = re.compile(r"id3v2_priv.*|chapter\d+.*", re.IGNORECASE)


def fresh_tags(metadata: dict[str, str]) -> dict[str, str]:
    """Old taggers wrote a local code page where UTF-8 belongs."""
    stale = (BOOKKEEPING, LEVEL, _READ_OTHERWISE)
    kept = {
        key: text for key, text in metadata.items() if key.isprintable() and not any(p.fullmatch(key) for p in stale)
    }
    values = decode_names([value.encode(errors="surrogateescape") for value in kept.values()])
    return dict(zip((key.lower() for key in kept), values, strict=True))


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & av.stream.Disposition.attached_pic)


def read_labels(container: Any, sound: Any, description: Description) -> None:
    """Fill in the tags, cover and chapters. It reads packets, so the container is of no further use."""
    metadata = (sound.metadata if container.format.name == "ogg" else {}) | container.metadata
    description.tags = fresh_tags(metadata)
    description.untrue = tuple(names_matching(LEVEL, map(str.lower, metadata)))
    description.chapters = tuple(
        Chapter(
            float(c["start"] * c["time_base"]),
            float(c["end"] * c["time_base"]),
            fresh_tags(c["metadata"]).get("title", ""),
        )
        for c in container.chapters()
        if c["time_base"] and 0 <= c["start"] <= c["end"]
    )
    covers = [stream for stream in container.streams.video if is_cover(stream) and stream.codec_context]
    if covers:
        front = max(covers, key=lambda stream: stream.metadata.get("comment") == "Cover (front)")
        codec, picture = front.codec_context, bytes(next(container.demux(front)))
        if picture and codec.name in ("png", "mjpeg") and codec.width:
            description.cover = Cover(picture, codec.name, codec.width, codec.height)


def write_labels(container: Any, like: Description) -> None:
    container.metadata.update(like.tags)
    chapters = [
        {
            "id": index,
            "start": round(1000 * start),
            "end": round(1000 * end),
            "time_base": Fraction(1, 1000),
            "metadata": {"title": title},
        }
        for index, (start, end, title) in enumerate(like.chapters, 1)
    ]
    if chapters:
        container.set_chapters(chapters)
