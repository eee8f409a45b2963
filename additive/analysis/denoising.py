"""Removing what hiss leaves in the partials after the Wiener filter: false ones, and a tremble in the faint ones.

Everything here is judged by a carrier-to-noise-density ratio, C/N0: a point's squared amplitude over the noise's power
density at its frequency. Its unit is Hz. Its integral over a partial's life, E/N0, has no unit.
"""

import math

import numpy as np
from scipy import ndimage

from ..noise.floor import NoiseFloor
from ..peaks.frame_peaks import FramePeaks
from ..tracking.pieces import SOUNDING, Piece

_MIN_PEAK_RATIO_HZ = 0.1  # what the filter leaves of hiss is fainter than this
_MAX_NOISE_SECONDS = 0.25  # hiss seldom stays above that ratio for longer
_BRIEF_SECONDS = 0.1  # shorter partials carry attacks and breath, and need less evidence
# The least E/N0 of a brief partial, and of any other.
_MIN_BRIEF_ENERGY_RATIO = 1.0
_MIN_ENERGY_RATIO = 15.0
_SMOOTHING_SECONDS = 0.03  # the standard deviation of the Gaussian that smooths a faint partial's power
_SMOOTHING_DEVIATIONS = 2.5  # where that Gaussian is cut off
_FAINT_RATIO_HZ = 200.0  # at which a partial's own amplitude and its smoothed one count alike
_FLOOR_FFT_SIZE = 2048  # the resolution at which the noise floor is read
_FLOOR_STEP_SECONDS = 0.2


class PartialDenoiser:
    """Three steps that the analysis runs when it is given a noise floor.

    Attributes:
        pruning_frames: The frames on each side that bear on `drop_noise_partials`.
        smoothing_frames: Those that bear on `smooth_faint_partials`.
    """

    def __init__(self, floor: NoiseFloor, hop: int, rate: int) -> None:
        self._floor, self._rate, self._hop_duration = floor, rate, hop / rate
        self.pruning_frames = math.ceil(_MAX_NOISE_SECONDS / self._hop_duration) + 1
        self.smoothing_frames = math.ceil(_SMOOTHING_SECONDS * _SMOOTHING_DEVIATIONS / self._hop_duration)

    def drop_noise_peaks(self, peaks: FramePeaks, first_frame: int) -> FramePeaks:
        """Return the peaks without those of the hiss that the filter turned down."""
        frames, slots = np.nonzero(np.arange(peaks.slots) < peaks.counts[:, None])
        ratios = self._ratios(first_frame + frames, peaks.frequencies[frames, slots], peaks.amplitudes[frames, slots])
        kept = np.zeros(peaks.frequencies.shape, bool)
        kept[frames, slots] = ratios > _MIN_PEAK_RATIO_HZ
        rows, kept_first = np.arange(len(kept))[:, None], np.argsort(~kept, axis=1, kind="stable")
        return peaks._replace(
            counts=kept.sum(axis=1),
            frequencies=peaks.frequencies[rows, kept_first],
            amplitudes=peaks.amplitudes[rows, kept_first],
            phases=peaks.phases[rows, kept_first],
            steady_bin_widths=peaks.steady_bin_widths[rows, kept_first],
        )

    def drop_noise_partials(self, piece: Piece) -> Piece:
        """Return the piece without the partials that are so short and faint that hiss could have made them."""
        ratios = self._ratios(piece.frames, piece.frequencies, piece.amplitudes)
        energies = np.add.reduceat(ratios, piece.offsets[:-1]) * self._hop_duration
        seconds = (np.diff(piece.offsets) - 1) * self._hop_duration
        min_energies = np.where(seconds < _BRIEF_SECONDS, _MIN_BRIEF_ENERGY_RATIO, _MIN_ENERGY_RATIO)
        return piece.only((seconds > _MAX_NOISE_SECONDS) | (energies > min_energies))

    def smooth_faint_partials(self, piece: Piece) -> Piece:
        """Return the piece with each amplitude moved toward its running rms, the more so the fainter the partial."""
        if not len(piece.ids):
            return piece
        # The tracks are smoothed end to end in one array, with enough zeros between them to keep them apart.
        lengths = np.diff(piece.offsets)
        places = np.arange(len(piece.kinds)) + self.smoothing_frames * np.repeat(np.arange(len(lengths)), lengths)

        def smoothed(values: np.ndarray) -> np.ndarray:
            spaced = np.zeros((places[-1] + 1, values.shape[1]))
            spaced[places] = values
            deviation, radius = _SMOOTHING_SECONDS / self._hop_duration, self.smoothing_frames
            return ndimage.gaussian_filter1d(spaced, deviation, axis=0, mode="constant", radius=radius)[places]

        rms = np.sqrt(smoothed(np.square(piece.amplitudes, dtype=float)))
        ratios = self._ratios(piece.frames, piece.frequencies, piece.amplitudes)
        share = (piece.kinds == SOUNDING)[:, None] / (1 + smoothed(ratios[:, None]) / _FAINT_RATIO_HZ)
        return piece._replace(amplitudes=(piece.amplitudes + share * (rms - piece.amplitudes)).astype(np.float32))

    def _ratios(self, frames: np.ndarray, hz: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """Return each point's power over the noise's power density there, summed over the channels."""
        if not len(frames):
            return np.zeros(0)
        steps = (frames * (self._hop_duration / _FLOOR_STEP_SECONDS)).astype(int)
        times = (np.arange(steps.min(), steps.max() + 1) + 0.5) * _FLOOR_STEP_SECONDS
        floor = self._floor.power(_FLOOR_FFT_SIZE, times)  # (channels, times or 1, bins)
        floor = np.broadcast_to(floor, (len(floor), len(times), floor.shape[2]))
        bins = np.rint(hz * (_FLOOR_FFT_SIZE / self._rate)).astype(int).clip(0, _FLOOR_FFT_SIZE // 2)
        noise = floor[:, steps - steps.min(), bins].T
        return np.sum(np.square(amplitudes, dtype=float) / noise, axis=1) * self._rate / 2
