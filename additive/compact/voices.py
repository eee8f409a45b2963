"""The pitch curves of a monophonic sound, such as a singer, a speaker or a solo instrument, are found here.

Each frame gets a pitch from its loudest peaks. Frames whose pitch moves smoothly form a run, and runs at nearly the
same pitch are chained across short dropouts. Each chain becomes one curve.
"""

from itertools import pairwise

import numpy as np

from ..dsp.decimation import PASSBAND, halve_rate
from ..dsp.windows import Window
from ..model.breakpoints import offsets_of
from ..peaks.framing import FramePeaks, framing
from ..pitch.fundamental import MAX_PITCH_PEAKS, frame_pitches
from .harmonic_spectra import PitchCurve

_WINDOW_SECONDS = 0.0464  # This resolves the harmonics of 65 Hz.
_MAX_BASS_HZ = 62.0  # A lower pitch is found with a window of twice that length.
# The sound is decimated to save time, but keeps at least this bandwidth. A pitch above it is a whistle, which has no
# harmonics to gather, so the tracks of tracks.py serve it as well.
_MIN_BANDWIDTH_HZ = 4000.0
_MIN_PEAK_POWER_RATIO = 1e-4  # A peak with less than this share of the frame's strongest power is ignored.

_MAX_CENTS_PER_HOP = 70.0  # Speech and vibrato move by less than this, and a new note by more.
_MIN_RUN_HOPS = 3
# A dropout is a gap in which the pitch is lost, or is found in another octave. It is bridged within these two limits.
_MAX_DROPOUT_HOPS = 8
_MAX_DROPOUT_CENTS = 80.0
_RECENT_CHAINS = 8  # A run is compared with only this many of the latest chains, so that the search stays short.
_MIN_CHAIN_HOPS = 8
# A curve is extended at both ends, where a voice is already or still sounding but has no clear pitch. The extension
# goes as far as the next frame of any chain, but keeps within these limits.
_MIN_EXTENSION_HOPS = 3
_MAX_EXTENSION_HOPS = 9


def voice_curves(audio: np.ndarray, rate: int, hop: int) -> list[PitchCurve]:
    """Return the smooth pitch curves of `audio` (channels, samples), with the longest first."""
    return _curves_from_pitches(_pitch_at_each_hop(audio, rate, hop), hop)


def bass_curves(audio: np.ndarray, rate: int, hop: int) -> list[PitchCurve]:
    """Return the smooth pitch curves that are too low for the usual window, with the longest first.

    The sound is decimated by two and analysed as if its rate were unchanged. That doubles the window, the hop and
    every pitch.
    """
    pitches = _pitch_at_each_hop(halve_rate(audio), rate, hop) / 2
    return _curves_from_pitches(np.where(pitches < _MAX_BASS_HZ, pitches, 0), 2 * hop)


def _curves_from_pitches(pitches: np.ndarray, hop: int) -> list[PitchCurve]:
    """Turn the pitch of each frame, which is 0 where there is none, into curves, with the longest first.

    The frames are chained, and each chain is interpolated across its dropouts and extended at both ends.
    """
    chains = _chain_frames(pitches)
    # The two infinities give the first and the last chain a neighbour.
    chained_frames = np.sort(np.concatenate([[-np.inf, np.inf], *chains]))
    curves = []
    for chain in sorted(chains, key=len, reverse=True):
        first, last = chain[0], chain[-1]
        gap_before = first - chained_frames[np.searchsorted(chained_frames, first) - 1]
        gap_after = chained_frames[np.searchsorted(chained_frames, last) + 1] - last
        before, after = np.clip([gap_before, gap_after], _MIN_EXTENSION_HOPS, _MAX_EXTENSION_HOPS).astype(int)
        frames = np.arange(first - before, last + after + 1)
        curves.append(PitchCurve(int(frames[0]) * hop, hop, np.interp(frames, chain, pitches[chain])))
    return curves


def _chain_frames(pitches: np.ndarray) -> list[list[int]]:
    """Return the frames of each chain that is long enough. A chain leaves out the frames of its dropouts."""
    cents = 1200 * np.log2(pitches + 1e-9)
    run_borders = np.flatnonzero(np.abs(np.diff(cents, prepend=np.inf, append=np.inf)) > _MAX_CENTS_PER_HOP).tolist()
    chains: list[list[int]] = []
    for start, stop in pairwise(run_borders):
        if stop - start < _MIN_RUN_HOPS or not pitches[start]:
            continue
        for chain in chains[-_RECENT_CHAINS:]:
            # A run that follows a chain directly is a new note, since there is no dropout between them.
            follows_dropout = 1 < start - chain[-1] <= _MAX_DROPOUT_HOPS
            if follows_dropout and abs(cents[start] - cents[chain[-1]]) < _MAX_DROPOUT_CENTS:
                chain.extend(range(start, stop))
                break
        else:
            chains.append(list(range(start, stop)))
    return [chain for chain in chains if len(chain) >= _MIN_CHAIN_HOPS]


def _pitch_at_each_hop(audio: np.ndarray, rate: int, hop: int) -> np.ndarray:
    """Return the pitch in Hz of the loudest peaks at every `hop` samples, or 0 where they have none."""
    reduced_rate = float(rate)
    while PASSBAND * reduced_rate / 2 > _MIN_BANDWIDTH_HZ and hop % 2 == 0:
        audio, reduced_rate, hop = halve_rate(audio), reduced_rate / 2, hop // 2
    length = round(_WINDOW_SECONDS * reduced_rate)
    # An odd length centres the window on a sample.
    odd_length = length if length % 2 else length - 1
    peak_finder = framing(Window("hann"), odd_length, reduced_rate)
    padding, frame_count = len(peak_finder.taper), audio.shape[1] // hop + 1
    centres = padding + hop * np.arange(frame_count)
    peaks = FramePeaks.empty(frame_count, MAX_PITCH_PEAKS, len(audio))
    peak_finder.find_peaks(np.pad(audio, ((0, 0), (padding, padding))), centres, _MIN_PEAK_POWER_RATIO, peaks)

    filled_slots = np.arange(MAX_PITCH_PEAKS) < peaks.counts[:, None]
    frame_of_peak, _ = np.nonzero(filled_slots)
    hz = peaks.frequencies[filled_slots].astype(float)
    amplitudes = np.linalg.norm(peaks.amplitudes[filled_slots].astype(float), axis=1)
    loudest_first = np.lexsort((-amplitudes, frame_of_peak))
    return frame_pitches(hz[loudest_first], amplitudes[loudest_first], offsets_of(peaks.counts))
