"""This module handles standard input and output, pipes and file objects.

Codecs need to seek, so the bytes of each stream pass through a temporary file.
"""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import InputError
from .paths import FilePath, as_path, check_readable, is_standard_stream

MAX_BYTES = 16 << 30
_BLOCK_BYTES = 1 << 20
DESCRIPTOR_FOLDER = Path("/proc/self/fd")  # Here Linux gives each open file a path, even a file with no name.


def name_of(source: FilePath | BinaryIO) -> str:
    """Return what messages call the source."""
    if hasattr(source, "read"):
        name = getattr(source, "name", None)
        return name if isinstance(name, str) else "the file object"
    return "standard input" if is_standard_stream(source) else str(as_path(source))


@contextmanager
def as_file(source: Any) -> Iterator[Path]:
    """Yield the path of a seekable file that holds the source's bytes.

    The source is a path, a named pipe, "-" or a file object. A file object is read from its current position, and left
    open.
    """
    name = name_of(source)
    if not hasattr(source, "read") and not is_standard_stream(source):
        if not as_path(source).is_fifo():
            yield check_readable(source)
            return
        with open(source, "rb") as pipe, as_file(pipe) as path:
            yield path
        return
    if not hasattr(source, "read"):
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("standard input is a terminal; pipe audio into it, or name a file")
        source = sys.stdin.buffer
    with _temporary_path() as path:
        with open(path, "wb") as copy:
            _copy_stream(source, copy, name)
        yield path


@contextmanager
def _temporary_path() -> Iterator[Path]:
    """Yield the path of a temporary file.

    On Linux the file has no name in any folder, so even a process that is killed leaves nothing behind.
    """
    if sys.platform == "linux" and DESCRIPTOR_FOLDER.is_dir():
        with tempfile.TemporaryFile() as file:
            yield DESCRIPTOR_FOLDER / str(file.fileno())
    else:
        with tempfile.TemporaryDirectory(prefix="additive-") as folder:
            yield Path(folder, "stream")


def _copy_stream(source: Any, copy: BinaryIO, name: str) -> None:
    """Copy the rest of a binary stream. Raise InputError if it is empty or longer than MAX_BYTES."""
    if isinstance(source, io.TextIOBase):
        raise InputError(f"{name}: is open as text; open it with mode 'rb'")
    try:
        too_long = source.seekable() and _remaining_bytes(source) > MAX_BYTES
    except (AttributeError, OSError):
        too_long = False
    while not too_long and (block := source.read(_BLOCK_BYTES)):
        position = copy.tell()
        written = copy.write(block)
        too_long = position + written > MAX_BYTES
    if too_long:
        raise InputError(f"{name}: is over {MAX_BYTES >> 30} GB, the limit for a stream; name the file instead")
    if not copy.tell():
        raise InputError(f"{name}: is empty, or has been read to its end")


def _remaining_bytes(source: BinaryIO) -> int:
    """Return the number of bytes after the current position, and leave that position as it is."""
    here = source.tell()
    source.seek(0, os.SEEK_END)
    end = source.tell()
    source.seek(here)
    return end - here


@contextmanager
def to_standard_output() -> Iterator[BinaryIO]:
    """Yield a temporary file, and copy it to standard output once the block has succeeded."""
    if sys.stdout.isatty():
        raise InputError("standard output is a terminal; pipe it on, or name a file")
    with tempfile.TemporaryFile() as file:
        yield file
        file.seek(0)
        shutil.copyfileobj(file, sys.stdout.buffer)
        sys.stdout.buffer.flush()
