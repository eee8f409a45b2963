"""Vorbis comments, which Ogg and FLAC hold, and FLAC's other blocks."""

import base64
import io
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

from ....errors import warn
from ...encodings import decode_names
from ..description import Chapter, Description
from .entries import CHAPTER_EXTRAS, CHAPTERS, MAX_TAG_BYTES, PICTURE, Picture, Tag, cut, limited
from .translating import contents_for

FAMILY, FLAC_FAMILY = "Vorbis", "FLAC"
_KEYS = {"album_artist": "ALBUMARTIST", "track": "TRACKNUMBER", "disc": "DISCNUMBER"} | {
    "sort_name": "TITLESORT",
    "sort_artist": "ARTISTSORT",
    "sort_album": "ALBUMSORT",
    "sort_album_artist": "ALBUMARTISTSORT",
    "sort_composer": "COMPOSERSORT",
}
_NAMES = {key.lower(): name for name, key in _KEYS.items()}
_PICTURE_KEY = b"METADATA_BLOCK_PICTURE"
_STREAM_INFO, _PADDING, _COMMENTS, _PICTURE, _LAST = 0, 1, 4, 6, 0x80
_OTHER_BLOCKS = {2: "application data", 5: "the cue sheet"}
_MAX_BLOCK = (1 << 24) - 1
_VENDOR = b"additive"


def _counted(data: bytes, start: int, order: str = "<") -> tuple[bytes, int]:
    """A string that follows its length, and where it ends."""
    (size,) = struct.unpack(f"{order}I", cut(data, start, 4))
    return cut(data, start + 4, size), start + 4 + size


def _count(data: bytes, order: str = "<") -> bytes:
    return struct.pack(f"{order}I", len(data)) + data


def _entries(block: bytes) -> Iterator[bytes]:
    start = _counted(block, 0)[1] + 4
    for _ in range(int.from_bytes(cut(block, start - 4, 4), "little")):
        entry, start = _counted(block, start)
        yield entry


def read(block: bytes) -> list[Tag]:
    pairs = [(entry, *entry.split(b"=", 1)) for entry in limited(_entries(block)) if b"=" in entry]
    tags = [_picture_tag(base64.b64decode(value)) for _, key, value in pairs if key.upper() == _PICTURE_KEY]
    pairs = [pair for pair in pairs if pair[1].upper() != _PICTURE_KEY]
    names = _NAMES | ({} if any(key.lower() == b"comment" for _, key, _ in pairs) else {"description": "comment"})
    for (entry, key, _), text in zip(pairs, decode_names([value for _, _, value in pairs]), strict=True):
        name = key.decode(errors="replace").lower()
        if chapter := re.fullmatch(r"chapter\d+(.*)", name):
            tags.append(Tag(FAMILY, CHAPTERS if chapter[1] in ("", "name") else CHAPTER_EXTRAS, entry))
        else:
            tags.append(Tag(FAMILY, names.get(name, name), key + b"=" + text.encode(errors="replace"), (text,)))
    return tags


def _picture_tag(block: bytes) -> Tag:
    mime, end = _counted(block, 4, ">")
    caption, end = _counted(block, end, ">")
    image = _counted(block, end + 16, ">")[0]
    picture = Picture(image, mime.decode("latin-1"), int.from_bytes(block[:4]), caption.decode(errors="replace"))
    return Tag(FAMILY, PICTURE, _picture_entry(block), (), picture)


def _picture_entry(block: bytes) -> bytes:
    return _PICTURE_KEY + b"=" + base64.b64encode(block)


def _flac_blocks(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """From just after the mark "fLaC"."""
    kind, room = 0, MAX_TAG_BYTES
    while not kind & _LAST:
        header = cut(file.read(4), 0, 4)
        kind, size = header[0], int.from_bytes(header[1:])
        if (room := room - size) < 0:
            raise ValueError("too large")
        yield kind & ~_LAST, cut(file.read(size), 0, size)


def _flac_block(kind: int, data: bytes) -> bytes:
    return bytes([kind]) + len(data).to_bytes(3) + data


def read_flac(file: BinaryIO) -> list[Tag]:
    tags = []
    for kind, data in limited(_flac_blocks(file)):
        if kind in (_COMMENTS, _PICTURE):
            tags += read(data) if kind == _COMMENTS else [_picture_tag(data)]
        elif kind in _OTHER_BLOCKS:
            tags.append(Tag(FLAC_FAMILY, _OTHER_BLOCKS[kind], _flac_block(kind, data)))
    return limited(tags)


def _chapter_entries(chapters: tuple[Chapter, ...]) -> Iterator[str]:
    for number, (start, _, title) in enumerate(chapters[:999], 1):
        minutes, milliseconds = divmod(round(1000 * start), 60_000)
        yield f"CHAPTER{number:03}={minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
        yield f"CHAPTER{number:03}NAME={title}"


def entries_of(like: Description) -> list[bytes]:
    entries, texts, pictures, chapters = contents_for(FAMILY, like)
    lines = list(_chapter_entries(chapters))
    for name, values in texts.items():
        if re.fullmatch(r"[ -<>-}]+", name):
            lines += [f"{_KEYS.get(name, name.upper())}={value}" for value in values]
        else:
            warn(f"the tag {name!r}")
    entries += [line.encode(errors="replace") for line in lines]
    for image, mime, kind, caption in pictures:
        size = (like.cover.width, like.cover.height, 24) if like.cover and like.cover.picture == image else (0, 0, 0)
        words = _count(mime.encode("ascii", "replace"), ">") + _count(caption.encode(errors="replace"), ">")
        entries.append(_picture_entry(kind.to_bytes(4) + words + struct.pack(">3I4x", *size) + _count(image, ">")))
    return entries


def block_of(entries: list[bytes]) -> bytes:
    return _count(_VENDOR) + struct.pack("<I", len(entries)) + b"".join(map(_count, entries))


def flac_blocks_of(like: Description) -> list[tuple[int, bytes]]:
    """FLAC holds pictures in blocks of their own. The comments come first."""
    entries, mark = entries_of(like), _PICTURE_KEY + b"="
    blocks = [(_COMMENTS, block_of([entry for entry in entries if not entry.startswith(mark)]))]
    blocks += [(_PICTURE, base64.b64decode(entry[len(mark) :])) for entry in entries if entry.startswith(mark)]
    blocks += [(tag.stored[0], tag.stored[4:]) for tag in like.native if tag.family == FLAC_FAMILY]
    for kind, data in blocks:
        if len(data) > _MAX_BLOCK:
            warn("a picture of over 16 MB" if kind == _PICTURE else "tags of over 16 MB")
    return [block for block in blocks if len(block[1]) <= _MAX_BLOCK]


def flac_head(written: bytes, blocks: list[tuple[int, bytes]]) -> bytes:
    """The head that FFmpeg has `written`, with these blocks put in. It is longer by just their size."""
    source = io.BytesIO(written[4:])
    old = dict(_flac_blocks(source))
    kept = _flac_block(_STREAM_INFO, old[_STREAM_INFO])
    # FFmpeg's own comments name the speakers, where they are not the usual ones.
    speakers = [entry for entry in _entries(old[_COMMENTS]) if entry.startswith(b"WAVEFORMATEXTENSIBLE")]
    size = source.tell() + sum(4 + len(data) for _, data in blocks)
    entries = [entry for kind, data in blocks if kind == _COMMENTS for entry in _entries(data)]
    kept += _flac_block(_COMMENTS, block_of(entries + speakers))
    kept += b"".join(_flac_block(*block) for block in blocks if block[0] != _COMMENTS)
    return b"fLaC" + kept + _flac_block(_PADDING | _LAST, bytes(size - len(kept) - 4))
