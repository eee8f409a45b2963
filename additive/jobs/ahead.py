"""The kernels that a job needs last, for a spare core to compile while a first run gets on with the others.

`python -m additive.jobs.ahead MODULE SHARE SHARES` does a share of those of one module. Each stage calls its kernels on
next to nothing, and imports only what it needs.
"""

import gc
import sys
from collections.abc import Callable, Sequence

import numpy as np

ANALYSIS = "additive.peaks.framing"


def _analysis(share: int, shares: int) -> None:
    from ..analysis.precompiling import ANALYSIS_STAGES

    for stage in ANALYSIS_STAGES[share::shares]:
        stage()


def _phase_propagation() -> None:
    from ..vocoder.phase_propagation import Bins, PhaseState, rotations

    bins, levels = Bins(np.arange(4), np.ones(4)), np.ones((2, 4), np.float32)
    rotations(np.ones((2, 1, 4), np.complex64), levels, np.ones(1, int), bins, PhaseState.at_rest(bins, 1, 1, 8000))


def _extraction() -> None:
    from ..model import Note
    from ..sources.extraction.priors import SUNG
    from ..sources.extraction.spectra import ringing
    from ..sources.extraction.treble import add_treble
    from ..synthesis.harmonic_bank import Harmonics

    table, stems = Harmonics([Note(8, np.full(8, 200.0))], 0), np.zeros((1, 1, 8000), np.float32)
    add_treble(stems, stems[0], 16000, table, table.hz, np.zeros(1, int), SUNG)
    table.play(table.hz[:, None] * 1j, 8000)
    ringing(stems, 0.01)
    table.correlate(stems[0])


# By a module that only the jobs which need them import.
STAGES: dict[str, Callable[[], None]] = {
    "additive.vocoder.stretched": _phase_propagation,
    "additive.sources.extraction.stems": _extraction,
}
# Where a stage is one long kernel, its module. A job that reaches it first does better to wait.
WORTH_WAITING = {"additive.vocoder.stretched": "additive.vocoder.phase_propagation"}


def main(words: Sequence[str]) -> None:
    if words[0] == ANALYSIS:
        _analysis(*map(int, words[1:]))
    else:
        STAGES[words[0]]()


if __name__ == "__main__":
    gc.disable()
    main(sys.argv[1:])
