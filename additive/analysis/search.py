"""Searching frames for peaks with one window: alone, or after the steady partials of longer windows are subtracted."""

from typing import NamedTuple

import numpy as np

from ..peaks.frame_peaks import FramePeaks
from ..peaks.framing import Framing
from ..runtime.recording import Recording
from .merging import merge
from .segments import Segments
from .subtraction import SteadyPeaks, subtract


class SearchSettings(NamedTuple):
    """The settings that all the windows of one analysis share."""

    hop: int  # samples between frames
    slots: int  # the most peaks in a frame
    floor: float  # the least power of a peak, over that of its frame's strongest


class Excerpt(NamedTuple):
    """A part of a recording, at its own sample rate or a lower one."""

    samples: np.ndarray  # float32 (channels, samples)
    start: int  # the recording's sample at which it begins
    halvings: int = 0  # of the sample rate

    def centres(self, frames: np.ndarray, hop: int) -> np.ndarray:
        """Return the index in `samples` of each frame's centre. `hop` is at the recording's own rate."""
        return (frames * hop - self.start) // 2**self.halvings


class SteadySegments(NamedTuple):
    """The partials that longer windows have found, as segments of `stride` frames each, from `first_frame`."""

    segments: Segments
    first_frame: int
    stride: int


def find_peaks(
    framing: Framing,
    sound: Excerpt,
    frames: np.ndarray,
    steady: SteadySegments | None,
    search: SearchSettings,
    found: FramePeaks,
    rows: np.ndarray,
) -> None:
    """Fill these `rows` of `found` with the peaks of `frames`: the `steady` partials, and those of what they leave."""
    centres, channels = sound.centres(frames, search.hop), len(sound.samples)
    for start, stop in framing.batches(len(frames), channels):
        spectra = framing.spectra(sound.samples, centres[start:stop])
        if steady is None:
            subtracted = SteadyPeaks.empty(len(spectra), 0, channels)
        else:
            times_in_segments = (frames[start:stop] - steady.first_frame) / steady.stride
            subtracted = subtract(spectra, framing, steady.segments, times_in_segments)
        residual_peaks = FramePeaks.empty(len(spectra), search.slots, channels)
        framing.peaks_of(spectra, search.floor, residual_peaks)
        merge(subtracted, residual_peaks, framing, search.floor, found, rows[start:stop])


class OneWindow(NamedTuple):
    """The textbook analysis, in which every frame has the same window."""

    framing: Framing
    search: SearchSettings

    def peaks(self, recording: Recording, start: int, stop: int) -> FramePeaks:
        """Return the peaks of the frames from `start` up to `stop`."""
        hop, slots, floor = self.search
        margin, found = len(self.framing.taper), FramePeaks.empty(stop - start, slots, recording.channels)
        samples = recording.read_planar(start * hop - margin, stop * hop + margin)
        self.framing.find_peaks(samples, margin + hop * np.arange(stop - start), floor, found)
        return found
