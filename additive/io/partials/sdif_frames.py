"""This module reads and writes the structure of an SDIF (Sound Description Interchange Format) file.

After the file's header come frames. A frame has a signature of four letters, a time and a stream number, and holds
matrices. A matrix has a signature, a data type and a shape, and its data is padded to a multiple of 8 bytes. All
numbers are big-endian.
"""

import struct
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...errors import InputError

MAX_COLUMNS = 64

_FILE_HEADER = struct.Struct(">4siii")  # The fields are "SDIF", a size, and the versions of the format and its types.
_FRAME_HEADER = struct.Struct(">4sidii")  # The fields are the signature, a size, the time, the stream and a count.
_MATRIX_HEADER = struct.Struct(">4siii")  # The fields are the signature, the data type, the rows and the columns.
_SIZE_FIELD_END = 8  # The size in a header counts the bytes after this point.
_ALIGNMENT_BYTES = 8
_FORMAT_VERSION = 3
_TYPES_VERSION = 1
# The low byte of a data type is the width of one value in bytes, so 4 and 8 are float32 and float64. Old files have the
# other four codes for those two.
_FLOAT_WIDTHS = {4: 4, 8: 8, 1: 4, 32: 4, 2: 8, 64: 8}
_WIDTH_MASK = 0xFF
_TEXT_TYPE = 0x301
_TEXT_TIME = -np.finfo(float).max  # Frames stand in order of time, and text comes before all others.


class MatrixType(NamedTuple):
    """What matrices must share if their rows are to be stacked."""

    signature: bytes
    width: int  # Each value takes this many bytes.
    columns: int


class Matrix(NamedTuple):
    """The undecoded rows of one matrix, with the time and stream of its frame."""

    time: float
    stream: int
    frame: int  # This counts the earlier frames of the same signature and stream.
    rows: int
    data: memoryview


MatricesByType = dict[MatrixType, list[Matrix]]


def scan_matrices(data: memoryview, signatures: Collection[bytes]) -> tuple[MatricesByType, str]:
    """Return a file's matrices that have one of the `signatures`, and all of its text.

    Loris declares wrong sizes for its frames, so the file is walked by the shapes of the matrices alone.
    """
    if len(data) < _FILE_HEADER.size or data[:4] != b"SDIF":
        raise InputError("is not an SDIF file")
    matrices, texts, size = defaultdict(list), [], len(data)
    frames_seen: Counter[tuple[bytes, int]] = Counter()
    _, header_size, _, _ = _FILE_HEADER.unpack_from(data)
    position = max(_SIZE_FIELD_END + header_size, _FILE_HEADER.size)
    try:
        while position != size:
            frame_signature, _, time, stream, count = _FRAME_HEADER.unpack_from(data, position)
            if count < 0:
                raise InputError(f"is damaged: the frame at byte {position} declares {count} matrices")
            position += _FRAME_HEADER.size
            frame = frames_seen[frame_signature, stream]
            frames_seen[frame_signature, stream] = frame + 1
            for _ in range(count):
                signature, data_type, rows, columns = _MATRIX_HEADER.unpack_from(data, position)
                width = _FLOAT_WIDTHS.get(data_type) or data_type & _WIDTH_MASK
                start = position + _MATRIX_HEADER.size
                end = start + rows * columns * width
                if rows < 0 or columns < 0 or end > size:
                    raise InputError(
                        f"is cut off or damaged: the matrix at byte {start} declares {rows} by {columns} values"
                    )
                if data_type == _TEXT_TYPE:
                    texts.append(bytes(data[start:end]).decode(errors="replace"))
                elif rows and signature in signatures:
                    if data_type not in _FLOAT_WIDTHS or not 2 <= columns <= MAX_COLUMNS:
                        raise InputError(
                            f"is damaged: the matrix at byte {start} has {columns} columns of type {data_type}"
                        )
                    matrices[signature, width, columns].append(Matrix(time, stream, frame, rows, data[start:end]))
                padding = -end % _ALIGNMENT_BYTES
                position = min(end + padding, size)
    except struct.error:
        raise InputError(f"is cut off: it ends at byte {size}, within a header") from None
    return {MatrixType(*key): group for key, group in matrices.items()}, "\n".join(texts)


def stack_rows(matrix_type: MatrixType, matrices: list[Matrix]) -> np.ndarray:
    """Return the rows of all the matrices as one array of (rows, columns)."""
    big_endian = np.frombuffer(b"".join([matrix.data for matrix in matrices]), f">f{matrix_type.width}")
    return big_endian.astype(f"f{matrix_type.width}").reshape(-1, matrix_type.columns)


def file_header() -> bytes:
    """Return the bytes that start a file."""
    return _FILE_HEADER.pack(b"SDIF", _FILE_HEADER.size - _SIZE_FIELD_END, _FORMAT_VERSION, _TYPES_VERSION)


def float_frame(signature: bytes, time: float, stream: int, values: np.ndarray) -> bytes:
    """Return a frame with one matrix. `values` must be big-endian floats, as (rows, columns)."""
    return _frame(signature, time, stream, values.itemsize, values.shape, values.tobytes())


def text_frame(signature: bytes, stream: int, text: str) -> bytes:
    """Return a frame with one matrix of text."""
    data = text.encode() + b"\0"
    return _frame(signature, _TEXT_TIME, stream, _TEXT_TYPE, (len(data), 1), data)


def _frame(signature: bytes, time: float, stream: int, data_type: int, shape: tuple[int, ...], data: bytes) -> bytes:
    """Return a frame with one matrix, both of the same signature."""
    data += bytes(-len(data) % _ALIGNMENT_BYTES)
    size = _FRAME_HEADER.size - _SIZE_FIELD_END + _MATRIX_HEADER.size + len(data)
    frame_header = _FRAME_HEADER.pack(signature, size, time, stream, 1)
    return frame_header + _MATRIX_HEADER.pack(signature, data_type, *shape) + data
