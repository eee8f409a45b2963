"""Slow results, kept between openings in the user's cache folder. Whatever is wrong with one, it is made again."""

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

from ..edits.scratch import Arrays
from ..errors import InputError, warn, warnings_to
from ..io.paths import replacing
from ..runtime.blocks import report, spans
from ..runtime.jit import source_digest
from ..runtime.recording import Recording
from .remedies import for_the_page

MAX_BYTES = 4 << 30  # about a dozen songs
_ROOM_TO_SPARE = 1 << 30  # on the disk, so that the cache never takes what an export needs
_ALIGNMENT = 64
_TRAILER = struct.Struct("<QI")  # the length of the index, and the CRC of all before this
_EXCERPTS, _EXCERPT = 32, 1 << 13  # samples


def digest_of(recording: Recording, files: Sequence[Path]) -> bytes:
    """Changes whenever one of the `files` behind a recording does. Its sound tells their tracks apart."""
    stamps = [(status.st_size, status.st_mtime_ns, status.st_ctime_ns) for status in map(os.stat, files)]
    digest = hashlib.sha256(repr((recording.rate, recording.length, recording.channels, stamps)).encode())
    pieces = spans(recording.length, _EXCERPT)
    for span in pieces[:: len(pieces) // _EXCERPTS + 1] if files else pieces:
        digest.update(recording.read_rows(*span).data)
    return digest.digest()


def remembered(sound: bytes, what: object, make: Callable[[], Arrays]) -> Arrays:
    """What `make` gives for the sound with this digest, with its warnings."""
    name = hashlib.sha256(source_digest() + sound + ascii(what).encode()).hexdigest()[:32]
    path = user_cache_path("additive") / "editor" / f"{name}.arrays"
    if (arrays := _read(path)) is None:
        warnings: list[str] = []
        with warnings_to(warnings.append):
            arrays = make()
        arrays["warnings"] = np.array([for_the_page(warning) for warning in warnings], str)
        report("keeping it for the next time", 0, 1)
        with suppress(OSError, InputError):
            _write(path, arrays)
    for warning in arrays["warnings"].tolist():
        warn(warning)
    return arrays


def _read(path: Path) -> Arrays | None:
    """Mapped rather than copied, which saves a second on a song."""
    try:
        data = np.asarray(np.memmap(path, np.uint8, "c"))
        length, checksum = _TRAILER.unpack(data[-_TRAILER.size :].data)
        if zlib.crc32(data[: -_TRAILER.size].data) != checksum or not 0 < length < len(data):
            return None
        index = json.loads(data[-_TRAILER.size - length : -_TRAILER.size].tobytes())
        arrays: Arrays = {name: np.ndarray(shape, dtype, data, offset) for name, dtype, shape, offset in index}
    except (OSError, ValueError, struct.error):
        return None
    with suppress(OSError):
        os.utime(path)
    return arrays


def _write(path: Path, arrays: Arrays) -> None:
    """The arrays end to end, their index, and a trailer. Entries that were used longest ago make room."""
    path.parent.mkdir(parents=True, exist_ok=True)
    size = sum(array.nbytes for array in arrays.values())
    if size > min(MAX_BYTES, shutil.disk_usage(path.parent).free - _ROOM_TO_SPARE):
        return
    for entry in sorted(path.parent.glob(f"*{path.suffix}"), key=os.path.getmtime, reverse=True):
        size += entry.stat().st_size
        if size > MAX_BYTES:
            entry.unlink()
    with replacing(path) as file:
        index, checksum = [], 0
        for name, array in arrays.items():
            index.append((name, array.dtype.str, array.shape, file.tell()))
            for data in (array.ravel().view(np.uint8).data, bytes(-array.nbytes % _ALIGNMENT)):
                file.write(data)
                checksum = zlib.crc32(data, checksum)
        listed = json.dumps(index).encode()
        file.write(listed + _TRAILER.pack(len(listed), zlib.crc32(listed, checksum)))
