"""Running single stages of the analysis on next to nothing, so that their kernels are compiled and cached."""

import numpy as np

from ..dsp.windows import Window
from ..peaks.framing import FramePeaks, framing
from ..synthesis.oscillator import play
from ..synthesis.refine import refine
from ..tracking import borders, pieces
from ..tracking.joining import Joiner
from ..tracking.links import STRICT
from ..tracking.tracker import Tracker
from .merging import merge
from .spans import Spans, spans_of
from .steady import Strictness, steady_chains
from .subtraction import Known, subtract

_FRAMES, _HOP, _RATE = 4, 64, 8000
_SECONDS = _HOP / _RATE


def _peaks() -> FramePeaks:
    """One steady tone."""
    peaks = FramePeaks.empty(_FRAMES, 1, 1)
    for values in peaks:
        values[:] = 1
    return peaks


def _piece() -> pieces.Piece:
    return pieces.assemble(_peaks(), np.zeros((_FRAMES, 1), np.int64), 0, 0, _SECONDS)


def _steadiness() -> Spans:
    return spans_of(_peaks(), steady_chains(_peaks(), _SECONDS, Strictness(0.0, 0.0)), _SECONDS)


def _tracking() -> None:
    Tracker(1, _SECONDS, "compiled", STRICT).follow(_peaks())


def _finishing() -> None:
    piece, joiner = borders.cut_at_borders(_piece(), 0, _SECONDS), Joiner(1, _SECONDS)
    residual = play(piece.breakpoints(_SECONDS), _RATE, 0, _FRAMES * _HOP).copy()
    refine(
        piece, residual, hop=_HOP, rate=_RATE, frames=range(_FRAMES), wanted=range(_FRAMES), length=(_FRAMES - 1) * _HOP
    )
    joiner.add(piece)
    joiner.breakpoints()


def _merging() -> None:
    window = framing(Window("hann"), _HOP - 1, _RATE)
    merge(Known.empty(_FRAMES, 0, 1), _peaks(), window, 0.0, _peaks(), np.arange(_FRAMES))


def _subtracting() -> None:
    window = framing(Window("hann"), _HOP - 1, _RATE)
    subtract(np.zeros((1, 1, window.fft_size + 2), np.float32), window, _steadiness(), np.zeros(1))


# An analysis meets them in about the opposite order, so it finds the first ones ready and does the last ones itself.
STAGES = (_tracking, _finishing, _merging, _subtracting)
