"""Tags, cover art and chapters, from and to FFmpeg's containers."""

import base64
import re
import struct
from fractions import Fraction
from typing import Any

import av

from ..encodings import decode_names
from .description import Chapter, Cover, Description

# Tags about the old file's bytes or level, which would be wrong in a new one.
_STALE = re.compile(
    r"encoder|duration|major_brand|minor_version|compatible_brands|handler_name|vendor_id|itunsmpb|itunnorm|tlen"
    r"|replaygain_.*|r128_.*|waveformatextensible_.*|(bps|number_of_.*|_statistics_.*)(-\w+)?|id3v2_priv.*|chapter\d+.*"
)
_FRONT_COVER = 3


def fresh_tags(metadata: dict[str, str]) -> dict[str, str]:
    """Old taggers wrote a local code page where UTF-8 belongs."""
    kept = {key: value for key, value in metadata.items() if key.isprintable() and not _STALE.fullmatch(key.lower())}
    values = decode_names([value.encode(errors="surrogateescape") for value in kept.values()])
    return dict(zip((key.lower() for key in kept), values, strict=True))


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & av.stream.Disposition.attached_pic)


def read_labels(container: Any, sound: Any, description: Description) -> None:
    """Fill in the tags, cover and chapters. It reads packets, so the container is of no further use."""
    description.tags = fresh_tags((sound.metadata if container.format.name == "ogg" else {}) | container.metadata)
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


def add_cover(container: Any, cover: Cover) -> Any:
    """Add the last stream, and return the packet that must be written first."""
    stream = container.add_stream(cover.codec, width=cover.width, height=cover.height)
    stream.pix_fmt = "rgb24" if cover.codec == "png" else "yuvj420p"
    stream.disposition, stream.metadata["comment"] = av.stream.Disposition.attached_pic.value, "Cover (front)"
    packet = av.Packet(cover.picture)
    packet.stream, packet.pts, packet.dts, packet.time_base = stream, 0, 0, Fraction(1, 1000)
    return packet


def cover_comment(cover: Cover) -> dict[str, str]:
    """Ogg holds a cover as a tag: FLAC's picture block, in base64."""
    kind = b"image/png" if cover.codec == "png" else b"image/jpeg"
    sizes = struct.pack(">6I", 0, cover.width, cover.height, 24, 0, len(cover.picture))
    block = struct.pack(">II", _FRONT_COVER, len(kind)) + kind + sizes + cover.picture
    return {"METADATA_BLOCK_PICTURE": base64.b64encode(block).decode()}


def chapter_comments(chapters: tuple[Chapter, ...]) -> dict[str, str]:
    """FLAC and Ogg hold chapters as tags, which FFmpeg reads but does not write for all of them."""
    comments = {}
    for number, (start, _, title) in enumerate(chapters[:999], 1):
        minutes, milliseconds = divmod(round(1000 * start), 60_000)
        comments[f"CHAPTER{number:03}"] = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
        comments[f"CHAPTER{number:03}NAME"] = title
    return comments


def id3_size(head: bytes) -> int:
    """The bytes of the ID3 tag that starts a file, from its first ten; 0 if there is none."""
    return 10 + sum(byte << 7 * (3 - i) for i, byte in enumerate(head[6:10])) if head.startswith(b"ID3") else 0
