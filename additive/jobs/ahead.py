"""This program compiles kernels on a spare core, while a first run compiles the ones that it needs sooner.

`python -m additive.jobs.ahead analysis INDEX COUNT` compiles every COUNT-th stage of the analysis, from stage INDEX.
`python -m additive.jobs.ahead vocoder` compiles the phase vocoder's longest kernel. Both only fill numba's cache.

On two cores this makes a first analysis 1.25 times faster, and a first stretch 1.6 times. The other jobs do not
use it, because none of them became even 1.2 times faster.
"""

import gc
import sys
from collections.abc import Sequence

import numpy as np


def _compile_analysis(index: int, count: int) -> None:
    from ..analysis.precompiling import ANALYSIS_STAGES

    for stage in ANALYSIS_STAGES[index::count]:
        stage()


def _compile_vocoder() -> None:
    from ..vocoder.phase_propagation import Bins, PhaseState, propagate_phases

    frames, channels, size = 2, 1, 4  # Only the types of the arguments matter, so they are tiny.
    bins = Bins(np.arange(size), np.ones(size))
    spectra, levels = np.ones((frames, channels, size), np.complex64), np.ones((frames, size), np.float32)
    propagate_phases(
        spectra,
        levels,
        np.ones(frames - 1, int),
        np.zeros(frames - 1, bool),
        bins,
        PhaseState.at_rest(bins, channels, hop=1, rate=8000),
    )


def main(arguments: Sequence[str]) -> None:
    """Compile the kernels that the command line asks for: "analysis INDEX COUNT" or "vocoder"."""
    if arguments[0] == "analysis":
        _compile_analysis(int(arguments[1]), int(arguments[2]))
    else:
        _compile_vocoder()


if __name__ == "__main__":
    gc.disable()  # The process is short-lived, and collecting the compiler's objects would only slow it.
    main(sys.argv[1:])
