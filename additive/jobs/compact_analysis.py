"""The compact analysis of a file (sines, transients and noise), with the figures that a job reports."""

import numpy as np

from ..analyses import model_of_recording
from ..analysis.settings import Settings
from ..io.paths import FilePath
from ..model import Model
from ..noise.floor import NoiseFloor
from ..runtime.blocks import ordered_map, spans
from ..runtime.recording import Recording
from ..synthesis.playback import BLOCK, SynthesizedPartials
from .streamed_analysis import BlockHandler, ResidualMeter


class CompactAnalysis:
    """The result of the compact analysis of a file. Creating the object runs the analysis.

    Its arguments and attributes mean the same as those of `StreamedAnalysis`, so that a job can use either. A compact
    model is small, so it is always held in memory. Its partials are synthesised afterwards, to get the residual.
    """

    def __init__(
        self, file: Recording, on_block: BlockHandler | None = None, *, hiss: NoiseFloor | None = None
    ) -> None:
        self._model = model_of_recording(file, Settings(compact=True), hiss)
        self.partial_count = len(self._model.partials)
        self.transient_count = len(self._model.transients)
        self.hiss_db = hiss.level_db() if hiss else None
        resynthesis = SynthesizedPartials(self._model.breakpoints, file.rate, file.length)

        def read_both(span: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
            return file.read(*span), resynthesis.read(*span)

        meter = ResidualMeter()
        for recorded, sines in ordered_map(read_both, spans(file.length, BLOCK)):
            residual = recorded - sines
            meter.add(recorded, residual)
            if on_block:
                on_block(sines, residual)
        self.signal_to_residual_db = meter.ratio_db()

    def model(self) -> Model:
        return self._model

    def save_npz(self, path: FilePath) -> None:
        self._model.save(path)
