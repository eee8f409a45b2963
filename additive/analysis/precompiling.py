"""Calls of single stages of the analysis on a tiny input, whose only purpose is to compile and cache their kernels."""

import numpy as np

from ..dsp.windows import Window
from ..peaks.frame_peaks import FramePeaks
from ..peaks.framing import framing
from ..synthesis.oscillator import play
from ..synthesis.refine import refine
from ..tracking import pieces
from ..tracking.joining import Joiner
from ..tracking.links import STRICT
from ..tracking.note_boundaries import cut_at_note_boundaries
from ..tracking.tracker import Tracker
from .merging import merge
from .segments import segments_of
from .steady import SeedLimits, steady_chains
from .subtraction import SteadyPeaks, subtract

_FRAMES, _HOP, _RATE = 4, 64, 8000
_HOP_SECONDS = _HOP / _RATE


def _one_peak_a_frame() -> FramePeaks:
    peaks = FramePeaks.empty(_FRAMES, slots=1, channels=1)
    for values in peaks:
        values[:] = 1
    return peaks


def _compile_tracking() -> None:
    Tracker(1, _HOP_SECONDS, "compiled", STRICT).follow(_one_peak_a_frame())


def _compile_refinement() -> None:
    ids, frames = np.zeros((_FRAMES, 1), np.int64), range(_FRAMES)
    piece = pieces.assemble(_one_peak_a_frame(), ids, first_frame=0, min_hops=0, hop=_HOP_SECONDS)
    piece = cut_at_note_boundaries(piece, min_hops=0, hop=_HOP_SECONDS)
    residual = play(piece.breakpoints(_HOP_SECONDS), _RATE, 0, _FRAMES * _HOP)
    refine(piece, residual, hop=_HOP, rate=_RATE, frames=frames, wanted=frames, length=(_FRAMES - 1) * _HOP)
    joiner = Joiner(1, _HOP_SECONDS)
    joiner.add(piece)
    joiner.breakpoints()


def _compile_merging() -> None:
    steady, window = SteadyPeaks.empty(_FRAMES, slots=0, channels=1), framing(Window("hann"), _HOP - 1, _RATE)
    merge(steady, _one_peak_a_frame(), window, floor=0.0, out=_one_peak_a_frame(), rows=np.arange(_FRAMES))


def _compile_subtraction() -> None:
    peaks, window = _one_peak_a_frame(), framing(Window("hann"), _HOP - 1, _RATE)
    segments = segments_of(peaks, steady_chains(peaks, _HOP_SECONDS, SeedLimits(0.0, 0.0)), _HOP_SECONDS)
    subtract(np.zeros((1, 1, window.fft_size // 2 + 1), np.complex64), window, segments, times_in_segments=np.zeros(1))


# A second process runs these while a first analysis compiles its kernels as it meets them. The stages that the analysis
# meets late come first here, so that the two processes seldom compile the same kernel.
ANALYSIS_STAGES = (_compile_tracking, _compile_refinement, _compile_merging, _compile_subtraction)
