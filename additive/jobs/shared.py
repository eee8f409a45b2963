"""What the file jobs have in common: checking names, writing blocks, drawing and reporting."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.audio.description import Description
from ..io.audio.reading import open_audio
from ..io.audio.writing import Encoding, create_audio
from ..io.paths import FilePath, SetAside, check_outputs, is_standard
from ..io.pictures import picture_format, save_picture
from ..model import Model
from ..runtime.recording import Recording

Report = dict[str, Any]


@contextmanager
def writing(
    paths: Sequence[FilePath | None], like: Description, length: int, encoding: Encoding
) -> Iterator[Callable[..., None]]:
    """Yield a function that takes one block for each path. A path of None discards its blocks."""
    set_aside: list[SetAside] = []

    def go_on(_kind: object, error: BaseException | None, _traceback: object) -> bool:
        """One finished file that cannot take its name must not cost the others."""
        set_aside.extend([error] if isinstance(error, SetAside) else [])
        return isinstance(error, SetAside)

    with ExitStack() as stack:
        writers = []
        for path in paths:
            stack.push(go_on)
            writers.append(None if path is None else stack.enter_context(create_audio(path, like, length, encoding)))

        def write(*blocks: np.ndarray) -> None:
            for writer, block in zip(writers, blocks, strict=True):
                if writer:
                    writer.write(block)

        yield write
    if set_aside:
        raise SetAside("; ".join(map(str, set_aside)))


def report_of(source: FilePath, output: FilePath | None, sound: Recording | Model, **figures: Any) -> Report:
    return {"input": str(source), "output": output and str(output), "duration": sound.length / sound.rate, **figures}


def check_comparison(output: FilePath, picture: FilePath | None) -> None:
    if picture is not None and is_standard(output):
        raise InputError("the picture is drawn from the output, so that must be a file and not standard output")


def draw_comparison(before: Recording, output: FilePath, picture: FilePath | None) -> None:
    if picture is not None:
        from ..plot import comparison_figure

        with open_audio(output) as after:
            save_picture(comparison_figure(before, after), picture)


def draw_partials(model: Model, sound: Recording | None, picture: FilePath | None, color: str | None = None) -> None:
    if picture is not None:
        from ..plot import model_figure

        save_picture(model_figure(model, sound, color=color), picture)


def check_names(outputs: list[FilePath | None], inputs: Sequence[FilePath | None], plot: FilePath | None) -> None:
    """Refuse bad names before the work, not after it."""
    check_outputs([*outputs, plot], inputs)
    if plot is not None:
        picture_format(plot)
