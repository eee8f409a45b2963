"""Arrays as long as a recording, kept in nameless files that the system can drop from memory at will."""

import math
import os
import tempfile

import numpy as np
from numpy.typing import DTypeLike

Arrays = dict[str, np.ndarray]  # a slow result, in a form that can be stored


def scratch(*shape: int, dtype: DTypeLike = np.float32) -> np.ndarray:
    """Zeros. Their room is taken at once, since writing to a mapped file on a full disk kills the process."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not size:
        return np.zeros(shape, dtype)
    try:
        with tempfile.TemporaryFile() as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                for _ in range(0, size, 1 << 20):
                    file.write(bytes(1 << 20))
            return np.memmap(file, dtype, "r+", shape=shape)
    except OSError as error:
        remedy = "make room, or set TMPDIR to another folder"
        cause = f"cannot hold {math.ceil(size / 1e6)} MB of temporary sound ({error.strerror}); {remedy}"
        raise OSError(error.errno, cause, tempfile.gettempdir()) from None
