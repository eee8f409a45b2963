"""A model from a file."""

from __future__ import annotations

from ..io.partials.formats import model_format
from ..io.paths import FilePath, blaming, readable
from .model import Model, with_methods


def load(path: FilePath) -> Model:
    """Open a model. Where a file gives no sample rate, it is 44,100 Hz.

    Args:
        path: A .npz, .sdif, .ats, .txt (SPEAR) or .csv file.

    Returns:
        A `Model`.

    Example:
        >>> a = additive.Model.from_partials([additive.Partial([0, 1], [440, 440], [0.5, 0.5])], 8000)
        >>> a.save("out/a.sdif")
        >>> additive.load("out/a.sdif").partials[0].frequencies.tolist()
        [440.0, 440.0]
    """
    path = readable(path)
    with blaming(path):
        return with_methods(model_format(path).read(path))
