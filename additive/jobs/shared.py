"""What the file jobs have in common: checking names, writing blocks, drawing and reporting."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..io.audio.reading import Description, open_audio
from ..io.audio.writing import Encoding, create_audio
from ..io.paths import FilePath, check_outputs
from ..io.pictures import picture_format, save_picture
from ..model import Model
from ..runtime.recording import Recording

Report = dict[str, Any]


@contextmanager
def writing(
    paths: Sequence[FilePath | None], like: Description, length: int, encoding: Encoding
) -> Iterator[Callable[..., None]]:
    """Yield a function that takes one block for each path. A path of None discards its blocks."""
    with ExitStack() as stack:
        writers = [None if p is None else stack.enter_context(create_audio(p, like, length, encoding)) for p in paths]

        def write(*blocks: np.ndarray) -> None:
            for writer, block in zip(writers, blocks, strict=True):
                if writer:
                    writer.write(block)

        yield write


def report_of(source: FilePath, output: FilePath | None, sound: Recording | Model, **figures: Any) -> Report:
    return {"input": str(source), "output": output and str(output), "duration": sound.length / sound.rate, **figures}


def draw_comparison(source: FilePath, output: FilePath, picture: FilePath | None) -> None:
    if picture is not None:
        from ..plot import comparison_figure

        with open_audio(source) as before, open_audio(output) as after:
            save_picture(comparison_figure(before, after), picture)


def draw_partials(model: Model, sound: Recording | None, picture: FilePath | None, color: str | None = None) -> None:
    if picture is not None:
        from ..plot import model_figure

        save_picture(model_figure(model, sound, color=color), picture)


def check_names(outputs: list[FilePath | None], inputs: list[FilePath | None], plot: FilePath | None) -> None:
    """Refuse bad names before the work, not after it."""
    check_outputs([*outputs, plot], inputs)
    if plot is not None:
        picture_format(plot)
