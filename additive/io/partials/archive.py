"""NumPy arrays in a zip archive, read only after their headers have been checked, and never by pickle."""

import math
import zipfile
from typing import Any, BinaryIO

import numpy as np

from ...errors import InputError
from ...model.breakpoints import Column

MAX_EXPANSION = 100  # the size of an archive's arrays, over that of its file
_FREE_BYTES = 1 << 20  # that any file may unpack to besides


def write_arrays(arrays: dict[str, Any], file: BinaryIO) -> None:
    """Write each value as an array of its name. A `Column` is written as its rows come."""
    with zipfile.ZipFile(file, "w") as archive:  # numpy 2.0's savez leaves it open after an error
        for name, values in arrays.items():
            large = isinstance(values, Column) or np.asanyarray(values).nbytes >= 1 << 30
            with archive.open(f"{name}.npy", "w", force_zip64=large) as entry:
                if not isinstance(values, Column):
                    np.lib.format.write_array(entry, np.asanyarray(values), allow_pickle=False)
                    continue
                header = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
                np.lib.format.write_array_header_1_0(entry, header)
                for chunk in values.chunks:
                    entry.write(chunk.tobytes())


class Archive:
    """The arrays of an open zip file of `size` bytes. One that is damaged raises ValueError or zipfile's own errors."""

    def __init__(self, zipped: zipfile.ZipFile, size: int) -> None:
        self._zipped, self.size = zipped, size

    def check(self) -> None:
        """Refuse an archive that would unpack to far more than its size, or whose index does not match its entries."""
        if sum(entry.file_size for entry in self._zipped.infolist()) > MAX_EXPANSION * self.size + _FREE_BYTES:
            raise InputError(f"unpacks to over {MAX_EXPANSION} times its size, which no model does")
        for entry in self._zipped.infolist():  # or an optional array with a damaged name would be passed over
            self._zipped.open(entry).close()
            if entry.comment:  # as would one that a damaged length has turned into a comment
                raise ValueError(f"{entry.filename} has a comment")

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._zipped.namelist()

    def array(self, name: str, kinds: str, dimensions: int) -> np.ndarray:
        """Read one array, whose type must be of one of NumPy's `kinds`."""
        entry = self._zipped.getinfo(f"{name}.npy")
        with self._zipped.open(entry) as member:
            np.lib.format.read_magic(member)
            shape, _, kind = np.lib.format.read_array_header_1_0(member)
            if kind.kind not in kinds or len(shape) != dimensions:
                raise ValueError(f"{name} has type {kind} and shape {shape}")
            if math.prod(shape) * kind.itemsize != entry.file_size - member.tell():
                raise ValueError(f"{name} declares the shape {shape}, which does not match its size")
            member.seek(0)
            values = np.lib.format.read_array(member, allow_pickle=False)
        wanted = {"i": np.int64, "f": np.float32 if kind.itemsize == 4 else np.float64}.get(kind.kind, kind)
        return np.asarray(values, wanted, order="C")
