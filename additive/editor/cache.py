"""A disk cache of slow results in the user's cache folder, so that a sound opens quickly the second time.

Each entry is one file. It holds the arrays end to end, then a JSON index of their names, types, shapes and offsets, and
then a trailer with a checksum. An entry that is missing or damaged is simply computed again.
"""

import hashlib
import json
import os
import shutil
import struct
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from ..errors import InputError, warn, warnings_to
from ..io.paths import atomic_output
from ..runtime.blocks import report, spans
from ..runtime.kernel_cache import source_digest
from ..runtime.recording import Recording
from ..runtime.scratch import Arrays
from .remedies import reword_for_page

# The whole cache is limited to this size, which holds about a dozen songs.
MAX_BYTES = 4 << 30
# No entry is written unless this much of the disk stays free, so that the cache never takes what an export needs.
_MIN_FREE_BYTES = 1 << 30
# Each array starts at a multiple of this, so that it is aligned when the file is mapped.
_ALIGNMENT_BYTES = 64
# The trailer holds the length of the index in bytes, and the CRC-32 of everything before the trailer.
_TRAILER = struct.Struct("<QI")
# A file's digest includes up to this many excerpts of its sound, each of this length.
_EXCERPT_COUNT = 32
_EXCERPT_SAMPLES = 1 << 13


def sound_digest(recording: Recording, files: Sequence[Path]) -> bytes:
    """Return a hash that changes whenever the recording, or one of the `files` that it depends on, changes.

    The files' sizes and timestamps show a change. Evenly spaced excerpts of the sound are hashed too, since one file
    may hold several audio streams. Without files, the whole sound is hashed.
    """
    stamps = [(status.st_size, status.st_mtime_ns, status.st_ctime_ns) for status in map(os.stat, files)]
    digest = hashlib.sha256(repr((recording.rate, recording.length, recording.channels, stamps)).encode())
    excerpts = spans(recording.length, _EXCERPT_SAMPLES)
    if files:
        stride = len(excerpts) // _EXCERPT_COUNT + 1
        excerpts = excerpts[::stride]
    for start, stop in excerpts:
        digest.update(recording.read_planar(start, stop).data)
    return digest.digest()


def cached(digest: bytes, key: object, compute: Callable[[], Arrays]) -> Arrays:
    """Return the result of `compute`, from the cache if it is there. Its warnings are given in either case.

    An entry is found by the sound's `digest`, by the text of `key`, which says what is computed, and by a hash of the
    package's source code. So another release never reads it.
    """
    name = hashlib.sha256(source_digest() + digest + ascii(key).encode()).hexdigest()[:32]
    path = user_cache_path("additive") / "editor" / f"{name}.arrays"
    arrays = _read_entry(path)
    if arrays is None:
        warnings: list[str] = []
        with warnings_to(warnings.append):
            arrays = compute()
        arrays["warnings"] = np.array([reword_for_page(warning) for warning in warnings], str)
        report("keeping it for the next time", 0, 1)
        with suppress(OSError, InputError):
            if _make_room(path, sum(array.nbytes for array in arrays.values())):
                _write_entry(path, arrays)
    for warning in arrays["warnings"].tolist():
        warn(warning)
    return arrays


def _read_entry(path: Path) -> Arrays | None:
    """Return an entry's arrays, or None if it is missing or damaged.

    The file is mapped into memory and not copied, which saves a second on a song.
    """
    try:
        data = np.asarray(np.memmap(path, np.uint8, "c"))
        body, trailer = data[: -_TRAILER.size], data[-_TRAILER.size :]
        index_bytes, checksum = _TRAILER.unpack(trailer.data)
        if zlib.crc32(body.data) != checksum or not 0 < index_bytes < len(data):
            return None
        index = json.loads(body[-index_bytes:].tobytes())
        arrays: Arrays = {name: np.ndarray(shape, dtype, data, offset) for name, dtype, shape, offset in index}
    except (OSError, ValueError, struct.error):
        return None
    with suppress(OSError):
        os.utime(path)  # The modification time records the latest use, for `_make_room`.
    return arrays


def _make_room(path: Path, size: int) -> bool:
    """Delete the least recently used entries until a new one of `size` bytes fits. Return False if it never can."""
    folder = path.parent
    folder.mkdir(parents=True, exist_ok=True)
    if size > min(MAX_BYTES, shutil.disk_usage(folder).free - _MIN_FREE_BYTES):
        return False
    total = size
    for entry in sorted(folder.glob(f"*{path.suffix}"), key=os.path.getmtime, reverse=True):
        total += entry.stat().st_size
        if total > MAX_BYTES:
            entry.unlink()
    return True


def _write_entry(path: Path, arrays: Arrays) -> None:
    """Write the arrays, their index and the trailer."""
    with atomic_output(path) as file:
        index = []
        checksum = 0
        for name, array in arrays.items():
            index.append((name, array.dtype.str, array.shape, file.tell()))
            padding = bytes(-array.nbytes % _ALIGNMENT_BYTES)
            for data in (array.ravel().view(np.uint8).data, padding):
                file.write(data)
                checksum = zlib.crc32(data, checksum)
        encoded_index = json.dumps(index).encode()
        file.write(encoded_index + _TRAILER.pack(len(encoded_index), zlib.crc32(encoded_index, checksum)))
