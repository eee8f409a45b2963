"""This module writes several audio files at once, block by block."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from ..paths import FilePath, SavedElsewhereError
from .description import Description
from .writing import SampleEncoding, create_audio


@contextmanager
def create_audio_files(
    paths: Sequence[FilePath | None], description: Description, length: int, encoding: SampleEncoding
) -> Iterator[Callable[..., None]]:
    """Create an audio file at each path, and yield a function that takes one block for each.

    A path of None discards its blocks. The other arguments are those of `create_audio`.
    """
    rename_errors: list[SavedElsewhereError] = []

    def defer_rename_error(_kind: object, error: BaseException | None, _traceback: object) -> bool:
        """Hold back the error of a file that was saved under another name, so that the others are still finished."""
        if not isinstance(error, SavedElsewhereError):
            return False
        rename_errors.append(error)
        return True

    with ExitStack() as stack:
        writers = []
        for path in paths:
            stack.push(defer_rename_error)
            writers.append(
                None if path is None else stack.enter_context(create_audio(path, description, length, encoding))
            )

        def write(*blocks: np.ndarray) -> None:
            for writer, block in zip(writers, blocks, strict=True):
                if writer:
                    writer.write(block)

        yield write
    if rename_errors:
        raise SavedElsewhereError("; ".join(map(str, rename_errors)))
