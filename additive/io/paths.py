"""Checks on paths, and output that appears whole or not at all."""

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
_PAUSES = (0, 0.1, 0.4)  # seconds before each try at the last rename
_check: ContextVar[Callable[[], None]] = ContextVar("check before writing", default=lambda: None)


class SetAside(OSError):
    """An output is whole, but under another name than was asked for."""


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, but got a {type(path).__name__}")
    return Path(path)


def is_standard(path: object) -> bool:
    """Whether it is "-", for standard input or output. A file of that name comes first."""
    return isinstance(path, str | os.PathLike) and os.fspath(path) == "-" and not os.path.lexists("-")


def readable(path: FilePath) -> Path:
    """Return the path if it names a file with something in it."""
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
def blaming(path: FilePath) -> Iterator[None]:
    """Put the file's name on any InputError that lacks it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from None


def identity(path: FilePath) -> object:
    """Equal for two names of one file, links included."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    # Some network and cloud drives number every file 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """Refuse to write over an input, or twice to one file. None stands for a file that was not asked for."""
    taken = {identity(as_path(path)): "an input" for path in inputs if not (path is None or is_standard(path))}
    for path in (as_path(path) for path in outputs if path is not None):
        if identity(path) in taken:
            raise InputError(f"{path}: is also {taken[identity(path)]}; choose another name for the output")
        taken[identity(path)] = "another output"


def safe_names(names: Iterable[str]) -> list[str]:
    """File names without suffix that are valid everywhere, and differ even where case is ignored."""
    chosen: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w#+()-]+", "_", unicodedata.normalize("NFC", name)).strip("_-")[:50] or "part"
        stem += "_" * bool(re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem, re.IGNORECASE))
        unique = next(n for n in (stem, *(f"{stem}_{i + 2}" for i in range(len(chosen)))) if n.casefold() not in chosen)
        chosen[unique.casefold()] = unique
    return list(chosen.values())


@contextmanager
def checking_before_writes(check: Callable[[], None]) -> Iterator[None]:
    """Within the block, `check` may raise to keep a file from being begun, or from appearing."""
    before = _check.set(check)
    try:
        yield
    finally:
        _check.reset(before)


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` only once the block has succeeded."""
    target = Path(os.path.realpath(as_path(path)))
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: is a folder or a device; give the name of a file to write")
    temporary = target.with_name(f".additive-{secrets.token_hex(8)}.part")
    _check.get()()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _open_unnamed(target.parent) or open(temporary, "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            if not temporary.exists():
                _give_name(file, temporary)
        if target.exists():
            shutil.copymode(target, temporary)
        _check.get()()
        _put_in_place(temporary, target, path)
    except OSError as error:
        if isinstance(error, SetAside) or str(error.strerror).startswith(
            _UNWRITABLE
        ):  # already named by an inner output
            raise
        raise OSError(error.errno, f"{_UNWRITABLE} ({error.strerror or error})", str(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _put_in_place(temporary: Path, target: Path, path: FilePath) -> None:
    """On Windows, a file cannot be replaced while a player has it open, or for a moment while it is scanned."""
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            return os.replace(temporary, target)
        except OSError as error:
            cause = error.strerror or error
    names = (target.with_name(f"{target.stem} ({number}){target.suffix}") for number in itertools.count(2))
    os.rename(temporary, aside := next(name for name in names if not os.path.lexists(name)))
    raise SetAside(f"{path}: cannot be replaced ({cause}), perhaps because it is open; the result is in {aside}")


def _open_unnamed(folder: Path) -> BinaryIO | None:
    """Where the system allows it, a file with no name yet: even a killed process then leaves nothing behind."""
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    except (AttributeError, OSError):
        return None


def _give_name(file: BinaryIO, path: Path) -> None:
    try:
        # Any src_dir_fd makes Python call linkat, the only form of link that follows the /proc entry.
        os.link(f"/proc/self/fd/{file.fileno()}", path, src_dir_fd=file.fileno())
    except OSError:
        with open(path, "xb") as named:
            file.seek(0)
            shutil.copyfileobj(file, named)
            named.flush()
            os.fsync(named.fileno())
