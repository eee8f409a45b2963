"""Arrays of small whole numbers, packed one after another into few bytes.

A number is folded to be positive (0, -1, 1, -2 become 0, 1, 2, 3). Under 255 it is one byte. Otherwise that byte is
255, and the number follows the array's bytes as a little-endian uint64. Each array is deflated alone, so that it gets
a Huffman code of its own, behind two little-endian uint32: how many numbers it holds, and its deflated size.
"""

import struct
import zlib
from collections.abc import Iterable

import numpy as np

_HEADER = struct.Struct("<II")
_ESCAPE = 255
_RAW_DEFLATE = -15
# A file may unpack to so many numbers for each of its bytes, and so many more. That bounds the memory that it can ask.
_NUMBERS_A_BYTE, _FREE_NUMBERS = 40, 1 << 20


def packed(arrays: Iterable[np.ndarray], reserved: int = 0) -> np.ndarray:
    """Return the arrays as bytes, padded if they shrink past the reader's limit, as silence does.

    `reserved` is the room that the reader will claim besides, with `Unpacker.reserve`.
    """
    data, numbers = bytearray(), reserved
    for values in arrays:
        values = np.ravel(values).astype(np.int64)
        folded = (values << 1) ^ (values >> 63)
        plain = (
            np.minimum(folded, _ESCAPE).astype(np.uint8).tobytes() + folded[folded >= _ESCAPE].astype("<u8").tobytes()
        )
        deflated = min((_deflated(plain, way) for way in (zlib.Z_HUFFMAN_ONLY, zlib.Z_RLE)), key=len)
        data += _HEADER.pack(len(values), len(deflated)) + deflated
        numbers += len(values)
    data += bytes(max((numbers - _FREE_NUMBERS) // _NUMBERS_A_BYTE + 1 - len(data), 0))
    return np.frombuffer(data, np.uint8)


def flags(values: np.ndarray) -> np.ndarray:
    """Return true and false values as numbers to pack, eight in each."""
    return np.packbits(values).view(np.int8)


def _deflated(data: bytes, strategy: int) -> bytes:
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE, memLevel=9, strategy=strategy)
    return deflater.compress(data) + deflater.flush()


class Unpacker:
    """Reads the arrays of some packed bytes in turn, from a file of `file_size` bytes. Damage raises ValueError."""

    def __init__(self, data: np.ndarray, file_size: int) -> None:
        self._data, self._position = memoryview(data.tobytes()), 0
        self._room = _NUMBERS_A_BYTE * file_size + _FREE_NUMBERS

    def expect(self, count: int) -> None:
        """Refuse a count of numbers that the file cannot hold, before any room is made for them."""
        if not 0 <= count <= self._room:
            raise ValueError(f"it declares {count:,} packed numbers, which its size cannot hold")

    def reserve(self, count: int) -> None:
        """Claim room for as much as `count` numbers take."""
        self.expect(count)
        self._room -= count

    def take(self, count: int | None = None) -> np.ndarray:
        """Return the next array as int64. If a `count` is given, it must have that many numbers."""
        if self._position + _HEADER.size > len(self._data):
            raise ValueError("its packed numbers end too soon")
        found, size = _HEADER.unpack_from(self._data, self._position)
        if count not in (None, found):
            raise ValueError(f"it has {found:,} packed numbers where {count:,} belong")
        self.reserve(found)
        start = self._position + _HEADER.size
        self._position = start + size
        plain = zlib.decompressobj(_RAW_DEFLATE).decompress(self._data[start : self._position], 9 * found + 1)
        folded = np.frombuffer(plain[:found], np.uint8).astype(np.int64)
        escaped = folded == _ESCAPE
        if len(plain) != found + 8 * np.count_nonzero(escaped):
            raise ValueError("a packed array does not have the length that it declares")
        folded[escaped] = np.frombuffer(plain[found:], "<i8")
        return (folded >> 1) ^ -(folded & 1)

    def take_flags(self, count: int) -> np.ndarray:
        """Return the next array as `count` true and false values."""
        return np.unpackbits(self.take(-(-count // 8)).astype(np.uint8))[:count] > 0
