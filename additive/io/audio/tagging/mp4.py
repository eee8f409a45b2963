"""The item list of an MP4 or M4A file: moov/udta/meta/ilst."""

import io
import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

from ..description import Description
from .entries import ATOMS, FRONT_COVER, MAX_TAG_BYTES, PICTURE, Picture, Tag, fits_a_header, limited
from .translating import contents_for

FAMILY = "MP4"
_NAMES = {atom: name for name, atom in ATOMS.items()} | {"gnre": "genre"}
_PATH = (b"moov", b"udta", b"meta", b"ilst")
_BINARY, _UTF8, _INTEGER = 0, 1, 21
_IMAGES = {12: "image/gif", 13: "image/jpeg", 14: "image/png", 27: "image/bmp"}
_IMAGE_MARKS = {b"GI": 12, b"\x89P": 14, b"BM": 27}  # taggers spell the media types in many ways
_WIDTHS = {"tmpo": 2, "cpil": 1, "pgap": 1, "hdvd": 1, "stik": 1, "tvsn": 4, "tves": 4}  # of integers, in bytes
_PAIRS = {"trkn": ">2xHH2x", "disk": ">2xHH"}


def _atoms(file: BinaryIO, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """Each atom's name, and where its data start and end."""
    while start + 8 <= end:
        file.seek(start)
        (size, name), header = struct.unpack(">I4s", file.read(8)), 8
        if size == 1:
            size, header = int.from_bytes(file.read(8)), 16
        size = size or end - start
        if not header <= size <= end - start:
            return
        yield name, start + header, start + size
        start += size


def _children(data: bytes) -> list[tuple[bytes, bytes]]:
    found = limited(_atoms(io.BytesIO(data), 0, len(data)))
    if len(data) - (found[-1][2] if found else 0) >= 8:
        raise ValueError("an atom runs past its parent")
    return [(name, data[start:end]) for name, start, end in found]


def _atom(name: bytes, *parts: bytes) -> bytes:
    return struct.pack(">I4s", 8 + sum(map(len, parts)), name) + b"".join(parts)


def _locate(file: BinaryIO, path: tuple[bytes, ...]) -> tuple[int, int] | None:
    start, end = 0, file.seek(0, os.SEEK_END)
    for wanted in path:
        if not (found := next((atom for atom in _atoms(file, start, end) if atom[0] == wanted), None)):
            return None
        start, end = found[1] + 4 * (wanted == b"meta"), found[2]
    return start, end


def read(file: BinaryIO) -> list[Tag]:
    # A list with keys has numbers for names, and FFmpeg reads all of it.
    if _locate(file, (*_PATH[:-1], b"keys")) or not (place := _locate(file, _PATH)):
        return []
    if place[1] - place[0] > MAX_TAG_BYTES:
        raise ValueError("too large")
    file.seek(place[0])
    items = _children(file.read(place[1] - place[0]))
    return limited(tag for name, data in items if name != b"free" for tag in _tags(name, data))


def _tags(atom: bytes, data: bytes) -> Iterator[Tag]:
    code, parts, stored = atom.decode("latin-1"), _children(data), _atom(atom, data)
    items = [(int.from_bytes(part[:4]), part[8:]) for name, part in parts if name == b"data"]
    if code == "covr":
        for index, (kind, image) in enumerate(items):
            picture = Picture(image, _IMAGES.get(kind, "image/jpeg"))
            yield Tag(FAMILY, PICTURE, b"" if index else stored, (), picture._replace(kind=0) if index else picture)
        return
    own_name = dict(parts).get(b"name", b"")[4:].decode(errors="replace").lower()
    values = [text for kind, value in items if (text := _as_text(code, kind, value)) is not None]
    yield Tag(FAMILY, own_name or _NAMES.get(code, code.lower()), stored, tuple(values))


def _as_text(code: str, kind: int, value: bytes) -> str | None:
    if code in _PAIRS and len(value) >= 6:
        return "{}/{}".format(*struct.unpack_from(">2xHH", value)).removesuffix("/0")
    if code in _WIDTHS and kind != _UTF8:
        return str(int.from_bytes(value[:8]))
    return value.decode(errors="replace") if kind == _UTF8 else None


def _data(kind: int, value: bytes) -> bytes:
    return _atom(b"data", struct.pack(">I4x", kind), value)


def _item(name: str, values: tuple[str, ...]) -> bytes:
    code, number = ATOMS.get(name, ""), re.fullmatch(r"([0-9]{1,4})(?:/([0-9]{1,4}))?", "; ".join(values))
    atom, texts = code.encode("latin-1"), [_data(_UTF8, value.encode(errors="replace")) for value in values]
    if number and code in _PAIRS:
        return _atom(atom, _data(_BINARY, struct.pack(_PAIRS[code], int(number[1]), int(number[2] or 0))))
    if number and not number[2] and code in _WIDTHS and int(number[1]) < 256 ** _WIDTHS[code]:
        return _atom(atom, _data(_INTEGER, int(number[1]).to_bytes(_WIDTHS[code])))
    if code and code not in _PAIRS | _WIDTHS:
        return _atom(atom, *texts)
    label = (name if name == "initialkey" else name.upper()).encode(errors="replace")  # as taggers spell them
    return _atom(b"----", _atom(b"mean", bytes(4), b"com.apple.iTunes"), _atom(b"name", bytes(4), label), *texts)


def label(file: BinaryIO, like: Description) -> None:
    """Replace the list in a file that FFmpeg has finished. Its index comes last, so no sound has to move."""
    items, texts, pictures, _ = contents_for(FAMILY, like)
    items += [_item(name, values) for name, values in texts.items() if not fits_a_header(name, values[0])]
    if pictures := sorted(pictures, key=lambda picture: picture.kind != FRONT_COVER):
        items.append(_atom(b"covr", *(_data(_IMAGE_MARKS.get(image[:2], 13), image) for image, *_ in pictures)))
    if not items or not (place := _locate(file, _PATH[:1])):
        return
    file.seek(place[0])
    index = _children(file.read(place[1] - place[0]))
    others = [_atom(*child) for child in _children(dict(index).get(b"udta", b"")) if child[0] != b"meta"]
    meta = _atom(b"meta", bytes(4), _atom(b"hdlr", bytes(8), b"mdirappl", bytes(9)), _atom(b"ilst", *items))
    file.seek(place[0] - 8)
    file.write(_atom(b"moov", *(_atom(*c) for c in index if c[0] != b"udta"), _atom(b"udta", meta, *others)))
    file.truncate()
