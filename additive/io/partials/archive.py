"""This module stores NumPy arrays in a zip archive. It checks each header before reading, and never uses pickle."""

import math
import zipfile
from typing import Any, BinaryIO

import numpy as np

from ...errors import InputError
from ...model.breakpoints import ChunkedArray

# An archive may unpack to this many times its own size, plus the allowance. That bounds the memory that it can claim.
MAX_EXPANSION = 100
_ALLOWANCE_BYTES = 1 << 20
_MIN_ZIP64_BYTES = 1 << 30  # A larger array gets 64-bit size fields, which must be chosen before it is written.


def write_arrays(arrays: dict[str, Any], file: BinaryIO) -> None:
    """Write each value as an array of its name. A `ChunkedArray` is streamed, a chunk of rows at a time."""
    with zipfile.ZipFile(file, "w") as archive:  # NumPy 2.0's savez would leave the archive open after an error.
        for name, values in arrays.items():
            needs_zip64 = isinstance(values, ChunkedArray) or np.asanyarray(values).nbytes >= _MIN_ZIP64_BYTES
            with archive.open(f"{name}.npy", "w", force_zip64=needs_zip64) as entry:
                if not isinstance(values, ChunkedArray):
                    np.lib.format.write_array(entry, np.asanyarray(values), allow_pickle=False)
                    continue
                header = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
                np.lib.format.write_array_header_1_0(entry, header)
                for chunk in values.chunks:
                    entry.write(chunk.tobytes())


class Archive:
    """A reader of the arrays in an open zip file of `size` bytes. Damage raises ValueError or zipfile's errors."""

    def __init__(self, zipped: zipfile.ZipFile, size: int) -> None:
        self._zipped, self.size = zipped, size

    def check(self) -> None:
        """Refuse an archive that would unpack to far more than its size, or whose index does not match its entries."""
        if sum(entry.file_size for entry in self._zipped.infolist()) > MAX_EXPANSION * self.size + _ALLOWANCE_BYTES:
            raise InputError(f"unpacks to over {MAX_EXPANSION} times its size, which no model does")
        # Damage to the zip index could hide an optional array, and the model would then load without it.
        for entry in self._zipped.infolist():
            self._zipped.open(entry).close()  # Opening compares the name in the index with the entry's own copy.
            if entry.comment:  # We write no comments, so a damaged length has swallowed the next entries of the index.
                raise ValueError(f"{entry.filename} has a comment")

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._zipped.namelist()

    def array(self, name: str, kinds: str, dimensions: int) -> np.ndarray:
        """Read one array, which must have that many `dimensions`, and a `dtype.kind` that is among `kinds`.

        Integers come as int64, and floats as float32 or float64.
        """
        entry = self._zipped.getinfo(f"{name}.npy")
        with self._zipped.open(entry) as member:
            np.lib.format.read_magic(member)
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            if dtype.kind not in kinds or len(shape) != dimensions:
                raise ValueError(f"{name} has type {dtype} and shape {shape}")
            if math.prod(shape) * dtype.itemsize != entry.file_size - member.tell():
                raise ValueError(f"{name} declares the shape {shape}, which does not match its size")
            member.seek(0)
            values = np.lib.format.read_array(member, allow_pickle=False)
        native_types = {"i": np.int64, "f": np.float32 if dtype.itemsize == 4 else np.float64}
        return np.asarray(values, native_types.get(dtype.kind, dtype), order="C")
