"""One pass of the analysis over a file, in bounded memory, with the figures that jobs report."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ..analysis.pipeline import Analysis
from ..analysis.residual_noise import measure_noise
from ..analysis.settings import Settings
from ..io.partials import npz
from ..io.paths import FilePath, blaming, replacing
from ..model import Model
from ..model.breakpoints import no_partials
from ..noise.floor import NoiseFloor
from ..runtime.blocks import ordered_map, spans
from ..runtime.recording import Recording, Spooled
from ..synthesis.bank import BLOCK
from ..synthesis.noise import play_noise


def ratio_db(signal: float, error: float) -> float | None:
    """Return the ratio of two energies in dB, or None if either is zero."""
    return 10 * math.log10(signal / error) if signal and error else None


class Analysed:
    """Runs the analysis, handing each block of the partials' sound and of the residual to `use`.

    The partials themselves are dropped, unless `keep` or `on_disk` asks for them. The `hiss` is left out of the
    partials and of the noise part, and so lies in the residual.
    """

    transients = None  # only the compact analysis looks for them

    def __init__(
        self,
        file: Recording,
        settings: Settings,
        use: Callable[[np.ndarray, np.ndarray], None] = lambda played, residual: None,
        *,
        hiss: NoiseFloor | None = None,
        keep: bool = False,
        on_disk: bool = False,
    ) -> None:
        analysis = Analysis(file, settings, hiss)
        self.noise_db = hiss.level_db() if hiss else None
        self._file, self._joiner = analysis.recording, analysis.joiner(on_disk=on_disk)
        self.partials, self._signal, self._error = 0, 0.0, 0.0

        def residuals() -> Iterator[np.ndarray]:
            start = 0
            for block in analysis.resynthesis():
                original = file.read(start, start + len(block.played)) if hiss else block.original
                residual, start = original - block.played, start + len(original)
                self._signal += np.einsum("ij,ij", original, original)
                self._error += np.einsum("ij,ij", residual, residual)
                self.partials += block.births
                if keep or on_disk:
                    self._joiner.add(block.piece)
                use(block.played, residual)
                yield block.original - block.played if hiss else residual

        self._noise = None
        if settings.noise_part:
            self._residual = Spooled(residuals(), file, np.float32)
            self._noise = measure_noise(self._residual)
        else:
            deque(residuals(), maxlen=0)

    @property
    def signal_to_residual_db(self) -> float | None:
        return ratio_db(self._signal, self._error)

    def model(self) -> Model:
        file = self._file
        return Model(self._joiner.breakpoints(), file.rate, file.length, file.layout, noise=self._noise)

    def save_npz(self, path: FilePath) -> None:
        """Write what `model().save(path)` would, without holding it."""
        file = self._file
        empty = Model(no_partials(file.channels), file.rate, file.length, file.layout, noise=self._noise)
        with replacing(path) as output, blaming(path):
            npz.write(empty, output, self._joiner.columns())

    def with_noise(self) -> Iterator[np.ndarray]:
        """Blocks of the partials' sound, with the noise part in place of the residual."""
        file, noise = self._file, self._noise
        assert noise is not None

        def render(span: tuple[int, int]) -> np.ndarray:
            return file.read(*span) - self._residual.read(*span) + play_noise(noise, file.rate, *span, seed=0).T

        return ordered_map(render, spans(file.length, BLOCK))
