"""A draft is an autosaved copy of unsaved edits, which lets them survive a crash.

Drafts go into the user's state folder, since the recording's own folder may be read-only. Each editor has its own, and
holds a lock on it while it runs. A draft that is not locked was left behind, and the next editor may take it over.

A draft's name has three parts: a hash of the edits file's path, a hash of the sources that the command named, and a
random word. Earlier releases wrote only the first.
"""

import hashlib
import json
import os
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from platformdirs import user_state_path

from ..edits.document import Edits, read_edits, write_edits
from ..errors import InputError
from ..io.audio.description import DescribedRecording


class Draft:
    """One editor's draft of an edits file. `sources` is what the command named, if anything.

    Attributes:
        recovered: The edits that were left behind and have been taken over, or None.
        failure: Why the latest edits were not kept, such as "cannot be written (No space left on device)"; or None.
        has_rival: Whether another editor has the same edits file open.
        is_one_left: Whether another draft was left behind and stays, because it is older or is for other sources.
    """

    def __init__(
        self,
        edits_path: Path,
        sound: DescribedRecording,
        sources: dict[str, Any] | None,
        check: Callable[[Edits], None],
    ) -> None:
        """Take over a draft that was left behind, unless `check` raises `InputError` for it, or else start one."""
        self._check = check
        self._sound = sound
        self._lock: BinaryIO | None = None
        self.recovered: Edits | None = None
        self.failure: str | None = None
        self.has_rival = self.is_one_left = False

        folder = user_state_path("additive") / "drafts"
        file_hash = _hash(os.fsencode(os.path.realpath(edits_path)))
        prefix = f"{file_hash}.{_hash(json.dumps(sources, sort_keys=True).encode())}"
        self._path = folder / f"{prefix}.{secrets.token_hex(4)}.json"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            paths = {path.with_suffix(".json") for path in folder.glob(f"{file_hash}.*")}
            for path in sorted(paths, key=_modified_time, reverse=True):
                self._consider(path, None if path.name.startswith(prefix) else sources)
            self._lock = self._lock or _try_lock(self._path)

    def _consider(self, path: Path, needed_sources: dict[str, Any] | None) -> None:
        """Take over a draft if it was left behind, none has been taken yet, and it has any `needed_sources`."""
        if (lock := _try_lock(path)) is None:
            self.has_rival = True
            return
        edits, is_usable = None, False
        with suppress(InputError, OSError):
            edits = read_edits(path, self._sound)
            self._check(edits)
            is_usable = needed_sources in (None, edits.sources)
        if is_usable and not self.recovered:
            self._path, self._lock, self.recovered = path, lock, edits
        else:
            self.is_one_left |= edits is not None
            _unlock(lock, path)

    def is_older_than(self, path: Path) -> bool:
        return _modified_time(self._path) < _modified_time(path)

    def write(self, edits: Edits) -> None:
        """Replace the draft. If that fails, `failure` says why, and nothing is raised."""
        try:
            write_edits(edits, self._sound, self._path)
            self.failure = None
        except OSError as error:
            self.failure = error.strerror or str(error)

    def delete(self) -> None:
        with suppress(OSError):
            self._path.unlink(missing_ok=True)
        self.failure = None

    def close(self) -> None:
        """Leave the draft, if there is one, for the next editor."""
        if self._lock:
            _unlock(self._lock, self._path)
            self._lock = None


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _modified_time(path: Path) -> float:
    with suppress(OSError):
        return path.stat().st_mtime
    return 0.0


def _try_lock(draft_path: Path) -> BinaryIO | None:
    """Return the open file that locks a draft, or None if another holds it. The system frees it after a crash."""
    file = open(draft_path.with_suffix(".lock"), "wb")  # noqa: SIM115
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        return None
    except OSError:  # Some network disks have no locks, and their drafts must still be recovered.
        pass
    return file


def _unlock(lock: BinaryIO, draft_path: Path) -> None:
    lock.close()
    with suppress(OSError):
        draft_path.with_suffix(".lock").unlink()
