"""The default analysis of a file, in one pass and in bounded memory.

The file is analysed and resynthesised block by block. The residual is the recording minus the resynthesis, and

    signal-to-residual ratio = 10 log10(sum(recording ** 2) / sum(residual ** 2))
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..analysis.pipeline import Analysis
from ..analysis.residual_noise import measure_noise
from ..analysis.settings import Settings
from ..io.partials import npz
from ..io.paths import FilePath, atomic_output, naming_file_in_errors
from ..model import Model
from ..model.breakpoints import no_partials
from ..noise.floor import NoiseFloor
from ..runtime.blocks import ordered_map, spans
from ..runtime.recording import Recording, Spooled
from ..synthesis.noise import synthesize_noise
from ..synthesis.playback import BLOCK

# A function that receives a block of the partials' sound and a block of the residual, each (samples, channels).
BlockHandler = Callable[[np.ndarray, np.ndarray], None]


class ResidualMeter:
    """The running energies of a signal and of its residual, from which their ratio is read."""

    def __init__(self) -> None:
        self._signal_energy = 0.0
        self._residual_energy = 0.0

    def add(self, signal: np.ndarray, residual: np.ndarray) -> None:
        """Add the energy of one block of each, as (samples, channels)."""
        self._signal_energy += np.einsum("ij,ij", signal, signal)
        self._residual_energy += np.einsum("ij,ij", residual, residual)

    def ratio_db(self) -> float | None:
        """Return the signal-to-residual ratio in dB, or None if either energy is zero."""
        if not self._signal_energy or not self._residual_energy:
            return None
        return 10 * math.log10(self._signal_energy / self._residual_energy)


class StreamedAnalysis:
    """The result of the default analysis of a file. Creating the object runs the analysis.

    Args:
        file: The recording to analyse.
        settings: The options of the analysis.
        on_block: It receives each block of the partials' sound and of the residual, in order.
        hiss: A noise floor to filter out before the analysis. The hiss then lies in the residual, but neither in the
            partials nor in the noise part.
        keep_partials: Whether to collect the partials, for `model` and `save_npz`. Otherwise they are only counted.
        on_disk: Whether to collect them in temporary files, so that memory stays bounded.

    Attributes:
        partial_count: How many partials were found.
        transient_count: Always None, since only the compact analysis looks for transients.
        hiss_db: The rms level of `hiss` in dBFS, or None.
        signal_to_residual_db: How closely the partials fit the recording, or None for silence.
    """

    transient_count = None

    def __init__(
        self,
        file: Recording,
        settings: Settings,
        on_block: BlockHandler | None = None,
        *,
        hiss: NoiseFloor | None = None,
        keep_partials: bool = False,
        on_disk: bool = False,
    ) -> None:
        analysis = Analysis(file, settings, hiss)
        self.hiss_db = hiss.level_db() if hiss else None
        self.partial_count = 0
        self._denoised = analysis.recording  # Without `hiss`, this is the file itself.
        # Each block gives only a piece of each partial: the breakpoints in its own frames. The joiner links the pieces
        # of consecutive blocks into whole partials.
        self._joiner = analysis.joiner(on_disk=on_disk)
        meter = ResidualMeter()

        def denoised_residuals() -> Iterator[np.ndarray]:
            """Analyse each block, and yield its residual without the hiss, which the noise part must describe."""
            start = 0
            for block in analysis.resynthesis():
                denoised, sines = block.original, block.synthesized
                recorded = file.read(start, start + len(sines)) if hiss else denoised
                start += len(recorded)
                residual = recorded - sines
                meter.add(recorded, residual)
                self.partial_count += block.births  # A partial is counted in the block in which it begins.
                if keep_partials or on_disk:
                    self._joiner.add(block.piece)
                if on_block:
                    on_block(sines, residual)
                yield denoised - sines if hiss else residual

        self._noise_part = None
        if settings.noise_part:
            self._denoised_residual = Spooled(denoised_residuals(), file, np.float32)
            self._noise_part = measure_noise(self._denoised_residual)
        else:
            for _ in denoised_residuals():
                pass  # Iterating is what runs the analysis.
        self.signal_to_residual_db = meter.ratio_db()

    def model(self) -> Model:
        """Return the collected partials, and any noise part, as a model in memory."""
        file = self._denoised
        return Model(self._joiner.breakpoints(), file.rate, file.length, file.layout, noise=self._noise_part)

    def save_npz(self, path: FilePath) -> None:
        """Write the same file as `model().save(path)`, without holding all partials in memory."""
        file = self._denoised
        without_partials = Model(
            no_partials(file.channels), file.rate, file.length, file.layout, noise=self._noise_part
        )
        with atomic_output(path) as output, naming_file_in_errors(path):
            npz.write(without_partials, output, self._joiner.columns())

    def synthesize_with_noise(self) -> Iterator[np.ndarray]:
        """Yield the sound of the partials plus the noise part, in blocks of (samples, channels)."""
        file, noise_part = self._denoised, self._noise_part
        assert noise_part is not None

        def synthesize_block(span: tuple[int, int]) -> np.ndarray:
            # Subtracting the stored residual gives the partials' sound without running the oscillators again.
            sines = file.read(*span) - self._denoised_residual.read(*span)
            return sines + synthesize_noise(noise_part, file.rate, *span, seed=0).T

        return ordered_map(synthesize_block, spans(file.length, BLOCK))
