"""Unsaved edits, kept in the user's own folder so that they outlive a crash, wherever the recording lies."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from platformdirs import user_state_path

from ..edits.document import Edits, read_edits, write_edits
from ..errors import InputError
from ..io.audio.description import Sound


class Draft:
    def __init__(self, edits_path: Path, sound: Sound) -> None:
        name = hashlib.sha256(os.fsencode(os.path.realpath(edits_path))).hexdigest()[:32]
        self._path, self._sound = user_state_path("additive") / "drafts" / f"{name}.json", sound
        self.failure: str | None = None  # why the latest edits are not kept

    def read(self) -> Edits | None:
        with suppress(InputError, OSError):  # there is none, or the recording has been replaced since
            return read_edits(self._path, self._sound)
        return None

    def keep(self, edits: Edits | None) -> None:
        """None drops it."""
        try:
            if edits is None:
                self._path.unlink(missing_ok=True)
            else:
                write_edits(edits, self._sound, self._path)
            self.failure = None
        except OSError as error:
            self.failure = None if edits is None else error.strerror or str(error)
