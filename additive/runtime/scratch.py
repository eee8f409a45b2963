"""Arrays as long as a recording, mapped from temporary files so that the system can drop them from memory."""

import math
import os
import tempfile

import numpy as np
from numpy.typing import DTypeLike

# Arrays by name, some of which may come from `scratch`. Other modules return this type for results that take long to
# compute, so that editor/cache.py can store them on disk.
Arrays = dict[str, np.ndarray]

_WRITE_BYTES = 1 << 20


def scratch(*shape: int, dtype: DTypeLike = np.float32) -> np.ndarray:
    """Return an array of zeros that is mapped from a temporary file.

    The disk space is reserved at once, because writing to a mapped file on a full disk kills the process. If there
    is too little, an `OSError` says what to do.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not size:
        return np.zeros(shape, dtype)
    try:
        with tempfile.TemporaryFile() as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                for _ in range(0, size, _WRITE_BYTES):
                    file.write(bytes(_WRITE_BYTES))
            return np.memmap(file, dtype, "r+", shape=shape)
    except OSError as error:
        remedy = "make room, or set TMPDIR to another folder"
        cause = f"cannot hold {math.ceil(size / 1e6)} MB of temporary sound ({error.strerror}); {remedy}"
        raise OSError(error.errno, cause, tempfile.gettempdir()) from None
