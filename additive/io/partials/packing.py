"""This module packs arrays of small integers, one after another, into few bytes.

Each number is first made non-negative by zigzag coding: 0, -1, 1, -2 become 0, 1, 2, 3. A code under 255 takes one
byte. For a larger code that byte is the escape, 255, and the code follows the array's bytes as a little-endian uint64.
Each array is deflated on its own, so that it gets its own Huffman table. Before it stand two little-endian uint32: its
count of numbers, and its deflated size.
"""

import struct
import zlib
from collections.abc import Iterable

import numpy as np

_HEADER = struct.Struct("<II")  # The fields are the count of numbers and the deflated size.
_ESCAPE = 255
_ESCAPED_BYTES = 8
_RAW_DEFLATE = -15  # As zlib's `wbits`, this asks for no header and no checksum.
# A file may unpack to this many numbers for each of its bytes, plus the allowance. This budget bounds the memory that a
# damaged file can claim.
_MAX_NUMBERS_PER_BYTE = 40
_ALLOWANCE_NUMBERS = 1 << 20


def pack_arrays(arrays: Iterable[np.ndarray], reserved: int = 0) -> np.ndarray:
    """Return arrays of integers as one array of bytes.

    Very regular data, such as silence, would shrink so far that the reader's budget refused it, so the bytes are then
    padded. `reserved` counts the numbers that the reader will also claim, with `Unpacker.reserve`.
    """
    data, count = bytearray(), reserved
    for values in arrays:
        codes = _zigzag_encode(np.ravel(values).astype(np.int64))
        short_codes = np.minimum(codes, _ESCAPE).astype(np.uint8)
        escaped_codes = codes[codes >= _ESCAPE].astype("<u8")
        plain = short_codes.tobytes() + escaped_codes.tobytes()
        deflated = min((_deflate(plain, strategy) for strategy in (zlib.Z_HUFFMAN_ONLY, zlib.Z_RLE)), key=len)
        data += _HEADER.pack(len(codes), len(deflated)) + deflated
        count += len(codes)
    min_size = (count - _ALLOWANCE_NUMBERS) // _MAX_NUMBERS_PER_BYTE + 1
    data += bytes(max(min_size - len(data), 0))
    return np.frombuffer(data, np.uint8)


def flags_as_integers(flags: np.ndarray) -> np.ndarray:
    """Return booleans as integers that can be packed, with eight in each."""
    return np.packbits(flags).view(np.int8)


def _zigzag_encode(values: np.ndarray) -> np.ndarray:
    """Map each int64 n to 2n if it is not negative, and otherwise to -2n - 1."""
    return (values << 1) ^ (values >> 63)


def _zigzag_decode(codes: np.ndarray) -> np.ndarray:
    """Map each code c to c / 2 if it is even, and otherwise to -(c + 1) / 2."""
    return (codes >> 1) ^ -(codes & 1)


def _deflate(data: bytes, strategy: int) -> bytes:
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE, memLevel=9, strategy=strategy)
    return deflater.compress(data) + deflater.flush()


class Unpacker:
    """A reader of packed arrays, in turn, from a file of `file_size` bytes. Damage raises ValueError."""

    def __init__(self, data: np.ndarray, file_size: int) -> None:
        self._data, self._position = memoryview(data.tobytes()), 0
        self._budget = _MAX_NUMBERS_PER_BYTE * file_size + _ALLOWANCE_NUMBERS

    def check_count(self, count: int) -> None:
        """Refuse a count of numbers that is over the remaining budget. Call it before allocating memory for them."""
        if not 0 <= count <= self._budget:
            raise ValueError(f"it declares {count:,} packed numbers, which its size cannot hold")

    def reserve(self, count: int) -> None:
        """Take `count` numbers from the budget."""
        self.check_count(count)
        self._budget -= count

    def read(self, count: int | None = None) -> np.ndarray:
        """Return the next array as int64. If a `count` is given, it must have that many numbers."""
        if self._position + _HEADER.size > len(self._data):
            raise ValueError("its packed numbers end too soon")
        declared, size = _HEADER.unpack_from(self._data, self._position)
        if count not in (None, declared):
            raise ValueError(f"it has {declared:,} packed numbers where {count:,} belong")
        self.reserve(declared)
        start = self._position + _HEADER.size
        self._position = start + size
        # At worst every number is escaped. One byte more than that is asked for, so that any excess is noticed.
        max_bytes = (1 + _ESCAPED_BYTES) * declared + 1
        plain = zlib.decompressobj(_RAW_DEFLATE).decompress(self._data[start : self._position], max_bytes)
        codes = np.frombuffer(plain[:declared], np.uint8).astype(np.int64)
        is_escaped = codes == _ESCAPE
        if len(plain) != declared + _ESCAPED_BYTES * np.count_nonzero(is_escaped):
            raise ValueError("a packed array does not have the length that it declares")
        codes[is_escaped] = np.frombuffer(plain[declared:], "<i8")
        return _zigzag_decode(codes)

    def read_flags(self, count: int) -> np.ndarray:
        """Return the next array as `count` booleans. This is the inverse of `flags_as_integers`."""
        integers = self.read((count + 7) // 8)
        return np.unpackbits(integers.astype(np.uint8))[:count] > 0
