"""This module checks paths, and writes files atomically, so that an output appears whole or not at all."""

import itertools
import os
import re
import secrets
import shutil
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError

FilePath = str | os.PathLike[str]
_UNWRITABLE = "cannot be written"
_RENAME_DELAYS_SECONDS = (0, 0.1, 0.4)  # One of these passes before each attempt to replace the target.
_MAX_NAME_CHARACTERS = 50
_WINDOWS_DEVICE_NAME = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # No file may have such a name.
_cancellation_check: ContextVar[Callable[[], None]] = ContextVar("check before writing", default=lambda: None)
_partial_file_tag = ""  # In a batch's workers, the name of every unfinished file holds this.


class SavedElsewhereError(OSError):
    """An error that says that an output is complete, but had to be saved under another name."""


def as_path(path: FilePath) -> Path:
    """Return the argument as a `Path`, or raise InputError if it is not a path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, but got a {type(path).__name__}")
    return Path(path)


def is_standard_stream(path: object) -> bool:
    """Return whether the path is "-", which means standard input or output unless a file has that name."""
    return isinstance(path, str | os.PathLike) and os.fspath(path) == "-" and not os.path.lexists("-")


def check_readable(path: FilePath) -> Path:
    """Return the path if it names a readable file that is not empty. Otherwise raise InputError."""
    path = as_path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is {'a folder' if path.is_dir() else 'a pipe or a device'}; give a file")
        with open(path, "rb") as file:
            if not file.read(1):
                raise InputError(f"{path}: the file is empty")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return path


@contextmanager
def naming_file_in_errors(path: FilePath) -> Iterator[None]:
    """Within the block, put the file's name in front of the message of any InputError that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from None


def file_identity(path: FilePath) -> object:
    """Return a value that is equal for any two names of one file, links included."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    # Some network and cloud drives number every file 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """Refuse to write over an input, or twice to one file. None stands for a file that was not asked for."""
    roles = {
        file_identity(as_path(path)): "an input" for path in inputs if not (path is None or is_standard_stream(path))
    }
    for path in (as_path(path) for path in outputs if path is not None):
        if file_identity(path) in roles:
            raise InputError(f"{path}: is also {roles[file_identity(path)]}; choose another name for the output")
        roles[file_identity(path)] = "another output"


def safe_names(names: Iterable[str]) -> list[str]:
    """Turn names into file names, without suffix, that are valid on every system and differ by more than case."""
    chosen: dict[str, str] = {}
    for name in names:
        cleaned = re.sub(r"[^\w#+()-]+", "_", unicodedata.normalize("NFC", name)).strip("_-")
        stem = cleaned[:_MAX_NAME_CHARACTERS] or "part"
        if _WINDOWS_DEVICE_NAME.fullmatch(stem):
            stem += "_"
        numbered = (f"{stem}_{number}" for number in itertools.count(2))
        unique = next(option for option in itertools.chain([stem], numbered) if option.casefold() not in chosen)
        chosen[unique.casefold()] = unique
    return list(chosen.values())


@contextmanager
def cancellable_writes(check: Callable[[], None]) -> Iterator[None]:
    """Within the block, call `check` before each output is begun, and again before it gets its final name.

    `check` raises if the job has been cancelled, so a cancelled job leaves no new file.
    """
    token = _cancellation_check.set(check)
    try:
        yield
    finally:
        _cancellation_check.reset(token)


def new_partial_file_tag() -> str:
    """Return a tag for the unfinished files of one batch."""
    return secrets.token_hex(4) + "-"


def tag_partial_files(tag: str) -> None:
    """Put the `tag` into the name of every unfinished file of this process, so that another can remove them."""
    global _partial_file_tag
    _partial_file_tag = tag


def remove_partial_files(tag: str, folders: Iterable[Path]) -> None:
    """Remove the unfinished files that stopped processes with this `tag` have left in some folders."""
    for folder in folders:
        with suppress(OSError):
            for path in folder.glob(f".additive-{tag}*.part"):
                path.unlink()


@contextmanager
def atomic_output(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` only once the block has succeeded."""
    target = Path(os.path.realpath(as_path(path)))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: is a folder or a device; give the name of a file to write")
    temporary = target.with_name(f".additive-{_partial_file_tag}{secrets.token_hex(8)}.part")
    raise_if_cancelled = _cancellation_check.get()
    raise_if_cancelled()
    is_about_other_file = False
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _open_unnamed(target.parent) or open(temporary, "x+b") as file:
            try:
                yield file
            except (FileNotFoundError, PermissionError) as error:
                is_about_other_file = error.filename is not None  # A write to the open output names no file.
                raise
            file.flush()
            os.fsync(file.fileno())
            is_unnamed = not temporary.exists()  # It exists only if `_open_unnamed` gave no file.
            if is_unnamed:
                _link_or_copy(file, temporary)
        if target.exists():
            shutil.copymode(target, temporary)
        raise_if_cancelled()
        _rename_with_retries(temporary, target, path)
    except OSError as error:
        is_from_nested_output = str(error.strerror).startswith(_UNWRITABLE)  # Such an error already names its file.
        if isinstance(error, SavedElsewhereError) or is_from_nested_output or is_about_other_file:
            raise
        raise OSError(error.errno, f"{_UNWRITABLE} ({error.strerror or error})", str(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _rename_with_retries(temporary: Path, target: Path, path: FilePath) -> None:
    """Rename `temporary` to `target`. If that keeps failing, use a numbered name and raise an error.

    On Windows, a file cannot be replaced while a player has it open, or for a moment while it is scanned. `path` is the
    target as the user wrote it, for the message.
    """
    for delay in _RENAME_DELAYS_SECONDS:
        time.sleep(delay)
        try:
            return os.replace(temporary, target)
        except OSError as error:
            cause = error.strerror or error
    names = (target.with_name(f"{target.stem} ({number}){target.suffix}") for number in itertools.count(2))
    os.rename(temporary, fallback := next(name for name in names if not os.path.lexists(name)))
    raise SavedElsewhereError(
        f"{path}: cannot be replaced ({cause}), perhaps because it is open; the result is in {fallback}"
    )


def _open_unnamed(folder: Path) -> BinaryIO | None:
    """Open a file that has no name yet, or return None if the system cannot do that.

    Even a process that is killed leaves no such file behind.
    """
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    except (AttributeError, OSError):
        return None


def _link_or_copy(file: BinaryIO, path: Path) -> None:
    """Give an unnamed file the name `path`, by a hard link if possible, and otherwise by a copy."""
    try:
        # Any src_dir_fd makes Python call linkat, the only form of link that follows the /proc entry.
        os.link(f"/proc/self/fd/{file.fileno()}", path, src_dir_fd=file.fileno())
    except OSError:
        with open(path, "xb") as named:
            file.seek(0)
            shutil.copyfileobj(file, named)
            named.flush()
            os.fsync(named.fileno())
