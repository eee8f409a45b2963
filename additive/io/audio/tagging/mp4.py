"""This module reads and writes the tags of an MP4 or M4A file.

The file is a tree of atoms, each with a size, a name of four letters and its content. The tags are the items in the
atom moov/udta/meta/ilst. An item is an atom that is named for its tag, such as "©nam", and holds a "data" atom for each
value. A free-form item is named "----", and holds its real name in a "name" atom.
"""

import io
import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from ..description import Description
from .tag import (
    ATOMS,
    FRONT_COVER,
    MAX_TAG_BYTES,
    OTHER_PICTURE,
    PICTURE,
    Picture,
    Tag,
    bounded_list,
    is_header_field,
)
from .translating import translate_metadata

FAMILY = "MP4"
_NAMES = {atom: name for name, atom in ATOMS.items()} | {"gnre": "genre"}
_META_PATH = (b"moov", b"udta", b"meta")
_ATOM_HEADER = struct.Struct(">I4s")  # The fields are the size, which includes the header, and the name.
_SIZE_TO_END = 0  # An atom with this size runs to the end of its parent.
_SIZE_IS_64_BIT = 1  # An atom with this size has its true size in eight more bytes.
_VERSION_AND_FLAGS = bytes(4)  # The content of some atoms, such as "meta" and "name", starts with this field.
_DATA_HEADER = struct.Struct(">I4x")  # A "data" atom starts with the type of its value, and a locale.
# These are the types of value.
_BINARY = 0
_UTF8 = 1
_GIF = 12
_JPEG = 13
_PNG = 14
_INTEGER = 21
_BMP = 27
_MIME_TYPES = {_GIF: "image/gif", _JPEG: "image/jpeg", _PNG: "image/png", _BMP: "image/bmp"}
# An image's type is told by its first two bytes, since tagging programs spell MIME types in many ways.
_IMAGE_SIGNATURES = {b"GI": _GIF, b"\x89P": _PNG, b"BM": _BMP}
# These items hold an integer of this many bytes.
_INTEGER_BYTES = {"tmpo": 2, "cpil": 1, "pgap": 1, "hdvd": 1, "stik": 1, "tvsn": 4, "tves": 4}
# These items hold a number and a total, such as track 3 of 12. A track's has two bytes of padding after it.
_NUMBER_AND_TOTAL = struct.Struct(">2xHH")
_NUMBER_AND_TOTAL_PADDING = {"trkn": bytes(2), "disk": b""}
# This is the content of the "hdlr" atom, which says that a "meta" atom holds tags in the style of iTunes.
_ITUNES_HANDLER = (
    _VERSION_AND_FLAGS
    + bytes(4)  # an unused field
    + b"mdir"  # the handler's type: metadata
    + b"appl"  # its maker: Apple
    + bytes(8)  # reserved
    + b"\0"  # its name, which is empty
)


class _Atom(NamedTuple):
    """An atom's name, and the offsets at which its content starts and ends."""

    name: bytes
    start: int
    end: int


def _walk_atoms(file: BinaryIO, start: int, end: int) -> Iterator[_Atom]:
    """Yield the atoms that lie side by side from `start` to `end`, up to the first whose size is impossible."""
    while start + _ATOM_HEADER.size <= end:
        file.seek(start)
        size, name = _ATOM_HEADER.unpack(file.read(_ATOM_HEADER.size))
        header_size = _ATOM_HEADER.size
        if size == _SIZE_IS_64_BIT:
            size = int.from_bytes(file.read(8))
            header_size += 8
        if size == _SIZE_TO_END:
            size = end - start
        if not header_size <= size <= end - start:
            return
        yield _Atom(name, start + header_size, start + size)
        start += size


def _children(content: bytes) -> list[tuple[bytes, bytes]]:
    """Return the name and content of each atom within another's content. Raise ValueError if one is damaged."""
    atoms = bounded_list(_walk_atoms(io.BytesIO(content), 0, len(content)))
    bytes_left_over = len(content) - (atoms[-1].end if atoms else 0)
    if bytes_left_over >= _ATOM_HEADER.size:
        raise ValueError("an atom runs past its parent")
    return [(name, content[start:end]) for name, start, end in atoms]


def _encode_atom(name: bytes, *parts: bytes) -> bytes:
    """Return an atom whose content is the `parts`, joined."""
    return _ATOM_HEADER.pack(_ATOM_HEADER.size + sum(map(len, parts)), name) + b"".join(parts)


def _find_atom(file: BinaryIO, *path: bytes) -> _Atom | None:
    """Return the atom that a path of names leads to, from the top of the file, or None."""
    parent = _Atom(b"", 0, file.seek(0, os.SEEK_END))
    for name in path:
        start = parent.start + len(_VERSION_AND_FLAGS) if parent.name == b"meta" else parent.start
        child = next((atom for atom in _walk_atoms(file, start, parent.end) if atom.name == name), None)
        if child is None:
            return None
        parent = child
    return parent


def _read_children(file: BinaryIO, atom: _Atom) -> list[tuple[bytes, bytes]]:
    """Read an atom from the file, and return the name and content of each atom within it."""
    file.seek(atom.start)
    return _children(file.read(atom.end - atom.start))


def read(file: BinaryIO) -> list[Tag]:
    """Return the tags in a file's item list. Raise ValueError if it is damaged or too large."""
    # QuickTime has another form of the list, whose items are named by their index in a "keys" atom. FFmpeg reads all
    # of that form, so it is not read here.
    if _find_atom(file, *_META_PATH, b"keys") or not (item_list := _find_atom(file, *_META_PATH, b"ilst")):
        return []
    if item_list.end - item_list.start > MAX_TAG_BYTES:
        raise ValueError("too large")
    items = _read_children(file, item_list)
    return bounded_list(tag for name, content in items if name != b"free" for tag in _parse_item(name, content))


def _parse_item(atom_name: bytes, content: bytes) -> Iterator[Tag]:
    """Yield the tag that an item holds, or a tag for each picture of the cover item."""
    code, children, stored = atom_name.decode("latin-1"), _children(content), _encode_atom(atom_name, content)
    typed_values = [(int.from_bytes(data[:4]), data[_DATA_HEADER.size :]) for name, data in children if name == b"data"]
    if code == "covr":
        # One item holds all the pictures, so only the first tag stores its bytes. The first is the front cover.
        for index, (value_type, image) in enumerate(typed_values):
            mime = _MIME_TYPES.get(value_type, "image/jpeg")
            if index == 0:
                yield Tag(FAMILY, PICTURE, stored, picture=Picture(image, mime, FRONT_COVER))
            else:
                yield Tag(FAMILY, PICTURE, b"", picture=Picture(image, mime, OTHER_PICTURE))
        return
    free_form_name = dict(children).get(b"name", b"")[len(_VERSION_AND_FLAGS) :].decode(errors="replace").lower()
    texts = (_value_as_text(code, value_type, value) for value_type, value in typed_values)
    values = tuple(text for text in texts if text is not None)
    yield Tag(FAMILY, free_form_name or _NAMES.get(code, code.lower()), stored, values)


def _value_as_text(code: str, value_type: int, value: bytes) -> str | None:
    """Return one value of the item `code` as text, or None if it is binary data of no known meaning."""
    if code in _NUMBER_AND_TOTAL_PADDING and len(value) >= _NUMBER_AND_TOTAL.size:
        number, total = _NUMBER_AND_TOTAL.unpack_from(value)
        return f"{number}/{total}" if total else str(number)
    if code in _INTEGER_BYTES and value_type != _UTF8:
        return str(int.from_bytes(value[:8]))  # No integer has more than 64 bits.
    return value.decode(errors="replace") if value_type == _UTF8 else None


def _encode_value(value_type: int, value: bytes) -> bytes:
    return _encode_atom(b"data", _DATA_HEADER.pack(value_type), value)


def _encode_item(name: str, values: tuple[str, ...]) -> bytes:
    """Return the item for a text tag. It is free-form if the tag has no atom, or if its text does not fit that atom."""
    code = ATOMS.get(name, "")
    atom_name = code.encode("latin-1")
    if match := re.fullmatch(r"([0-9]{1,4})(?:/([0-9]{1,4}))?", "; ".join(values)):
        number, total = int(match[1]), match[2]
        if code in _NUMBER_AND_TOTAL_PADDING:
            value = _NUMBER_AND_TOTAL.pack(number, int(total or 0)) + _NUMBER_AND_TOTAL_PADDING[code]
            return _encode_atom(atom_name, _encode_value(_BINARY, value))
        if code in _INTEGER_BYTES and total is None and number < 256 ** _INTEGER_BYTES[code]:
            return _encode_atom(atom_name, _encode_value(_INTEGER, number.to_bytes(_INTEGER_BYTES[code])))
    texts = [_encode_value(_UTF8, text.encode(errors="replace")) for text in values]
    if code and code not in _NUMBER_AND_TOTAL_PADDING and code not in _INTEGER_BYTES:
        return _encode_atom(atom_name, *texts)
    spelling = name if name == "initialkey" else name.upper()  # Tagging programs spell the names in this way.
    namespace = _encode_atom(b"mean", _VERSION_AND_FLAGS, b"com.apple.iTunes")
    free_form_name = _encode_atom(b"name", _VERSION_AND_FLAGS, spelling.encode(errors="replace"))
    return _encode_atom(b"----", namespace, free_form_name, *texts)


def _encode_cover_item(pictures: list[Picture]) -> bytes:
    """Return the item that holds all the pictures, with the front cover first."""
    images = [picture.data for picture in sorted(pictures, key=lambda picture: picture.kind != FRONT_COVER)]
    return _encode_atom(b"covr", *(_encode_value(_IMAGE_SIGNATURES.get(image[:2], _JPEG), image) for image in images))


def write_tags(file: BinaryIO, description: Description) -> None:
    """Replace the item list in a file that FFmpeg has finished. Its "moov" atom comes last, so no audio has to move."""
    items, texts, pictures, _ = translate_metadata(FAMILY, description)
    items += [_encode_item(name, values) for name, values in texts.items() if not is_header_field(name, values[0])]
    if pictures:
        items.append(_encode_cover_item(pictures))
    if not items or not (movie := _find_atom(file, b"moov")):
        return
    movie_children = _read_children(file, movie)
    user_data_children = _children(dict(movie_children).get(b"udta", b""))
    kept_in_movie = [_encode_atom(name, content) for name, content in movie_children if name != b"udta"]
    kept_in_user_data = [_encode_atom(name, content) for name, content in user_data_children if name != b"meta"]
    handler = _encode_atom(b"hdlr", _ITUNES_HANDLER)
    meta = _encode_atom(b"meta", _VERSION_AND_FLAGS, handler, _encode_atom(b"ilst", *items))
    file.seek(movie.start - _ATOM_HEADER.size)
    file.write(_encode_atom(b"moov", *kept_in_movie, _encode_atom(b"udta", meta, *kept_in_user_data)))
    file.truncate()
