"""Settings that speed up a whole process.

Only the command and its workers apply them. A program that imports the library keeps its own settings.
"""

import ctypes
import gc
import sys

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3  # glibc's options, each in bytes
# By default glibc hands each block's arrays back to the system, and the next block faults them in again. That takes up
# to a fifth of the time of denoising.
_KEEPING_MEMORY = {
    _M_TRIM_THRESHOLD: 256 << 20,  # free memory that is kept: enough for the blocks in hand
    _M_TOP_PAD: 64 << 20,  # the step in which a heap grows; glibc limits a thread's heap to this size
    _M_MMAP_THRESHOLD: 32 << 20,  # the largest array that comes from the heap: the most that glibc allows
}


def tune_process() -> None:
    """Make garbage collection rarer, and make the allocator keep freed memory."""
    # Importing numba makes many lasting objects; searching them for garbage, then again at exit, takes 0.4 s.
    gc.set_threshold(100_000)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, size in _KEEPING_MEMORY.items():
            mallopt(option, size)
