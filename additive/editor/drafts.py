"""A draft is an autosaved copy of unsaved edits, which lets them survive a crash.

Drafts go into the user's state folder, since the recording's own folder may be read-only.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from platformdirs import user_state_path

from ..edits.document import Edits, read_edits, write_edits
from ..errors import InputError
from ..io.audio.description import DescribedRecording


class Draft:
    """The autosaved copy of one edits file, which is named by a hash of that file's path.

    Attributes:
        failure: Why the latest edits were not kept, such as "cannot be written (No space left on device)"; or None.
    """

    def __init__(self, edits_path: Path, sound: DescribedRecording) -> None:
        name = hashlib.sha256(os.fsencode(os.path.realpath(edits_path))).hexdigest()[:32]
        self._path = user_state_path("additive") / "drafts" / f"{name}.json"
        self._sound = sound
        self.failure: str | None = None

    def read(self) -> Edits | None:
        """Return the draft's edits, or None if there is no draft, or it was made for another recording."""
        with suppress(InputError, OSError):
            return read_edits(self._path, self._sound)
        return None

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
