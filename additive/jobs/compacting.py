"""The compact analysis of a file, with the figures that jobs report."""

from collections.abc import Callable

import numpy as np

from ..analyses import model_of_recording
from ..analysis.settings import Settings
from ..io.paths import FilePath
from ..model import Model
from ..noise.floor import NoiseFloor
from ..runtime.blocks import ordered_map, spans
from ..runtime.recording import Recording
from ..synthesis.bank import BLOCK, Played
from .analysing import ratio_db


class Compacted:
    """Makes a file's compact model, and hands each block of its partials' sound and of the residual to `use`.

    It stands in for `Analysed`. The model is small, and so is always held.
    """

    def __init__(
        self,
        file: Recording,
        use: Callable[[np.ndarray, np.ndarray], None] = lambda played, residual: None,
        *,
        hiss: NoiseFloor | None = None,
    ) -> None:
        self._model = model_of_recording(file, Settings(compact=True), hiss)
        self.partials, self.transients = len(self._model.partials), len(self._model.transients)
        self.noise_db = hiss.level_db() if hiss else None
        sines, signal, error = Played(self._model.breakpoints, file.rate, file.length), 0.0, 0.0
        for original, played in ordered_map(
            lambda span: (file.read(*span), sines.read(*span)), spans(file.length, BLOCK)
        ):
            residual = original - played
            signal, error = (
                signal + np.einsum("ij,ij", original, original),
                error + np.einsum("ij,ij", residual, residual),
            )
            use(played, residual)
        self.signal_to_residual_db = ratio_db(signal, error)

    def model(self) -> Model:
        return self._model

    def save_npz(self, path: FilePath) -> None:
        self._model.save(path)
