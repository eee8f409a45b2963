"""The pitch curves of a sound that is one voice at a time, such as a singer, a speaker or a solo instrument."""

from itertools import pairwise

import numpy as np

from ..dsp.decimation import PASSBAND, halved
from ..dsp.windows import Window
from ..model.breakpoints import offsets_of
from ..peaks.framing import FramePeaks, framing
from ..pitch.fundamental import LOUDEST, pitches_of
from .harmonic_spectra import PitchCurve

_WINDOW_SECONDS = 0.0464  # resolves the harmonics of 65 Hz
_HIGHEST_BASS_HZ = 62.0
_TOP_HZ = 4000.0  # that the peaks must reach; a higher pitch is a whistle, with no harmonics to gather
_FLOOR = 1e-4  # of a frame's strongest peak, in power, for a peak to have a say in the pitch
_MAX_STEP_CENTS = 70.0  # from hop to hop; speech and vibrato move by less, and a new note by more
_MAX_DROPOUT_HOPS = 8  # over which a pitch that is lost, or found in another octave, is bridged
_MAX_BRIDGED_CENTS = 80.0
_MIN_STEADY_HOPS, _MIN_HOPS = 3, 8  # of a stretch that can be bridged to, and of a whole curve
# Added at each end, where a voice is already or still sounding but has no clear pitch. The most is taken in a rest.
_OVERHANG_HOPS = 3, 9


def voice_curves(rows: np.ndarray, rate: int, hop: int) -> list[PitchCurve]:
    """Return each stretch of (channels, samples) over which the pitch moves smoothly, the longest first."""
    return _curves(_pitches(rows, rate, hop), hop)


def bass_curves(rows: np.ndarray, rate: int, hop: int) -> list[PitchCurve]:
    """Do the same for pitches too low for the usual window, by looking at the sound as if it were played faster."""
    pitches = _pitches(halved(rows), rate, hop) / 2
    return _curves(pitches * (pitches < _HIGHEST_BASS_HZ), 2 * hop)


def _curves(pitches: np.ndarray, hop: int) -> list[PitchCurve]:
    """Cut the pitch of each frame into smooth curves."""
    cents = 1200 * np.log2(pitches + 1e-9)
    edges = np.flatnonzero(np.abs(np.diff(cents, prepend=np.inf, append=np.inf)) > _MAX_STEP_CENTS).tolist()
    chains: list[list[int]] = []  # the frames of each curve
    for start, stop in pairwise(edges):
        if stop - start < _MIN_STEADY_HOPS or not pitches[start]:
            continue
        for chain in chains[-_MAX_DROPOUT_HOPS:]:
            if 1 < start - chain[-1] <= _MAX_DROPOUT_HOPS and abs(cents[start] - cents[chain[-1]]) < _MAX_BRIDGED_CENTS:
                chain.extend(range(start, stop))
                break
        else:
            chains.append(list(range(start, stop)))
    chains = [chain for chain in chains if len(chain) >= _MIN_HOPS]
    pitched, curves = np.sort(np.concatenate([[-np.inf, np.inf], *chains])), []
    for chain in sorted(chains, key=len, reverse=True):
        before, after = (
            pitched[np.searchsorted(pitched, chain[0]) - 1],
            pitched[np.searchsorted(pitched, chain[-1]) + 1],
        )
        early, late = np.clip([chain[0] - before, after - chain[-1]], *_OVERHANG_HOPS).astype(int)
        frames = np.arange(chain[0] - early, chain[-1] + late + 1)
        curves.append(PitchCurve(int(frames[0]) * hop, hop, np.interp(frames, chain, pitches[chain])))
    return curves


def _pitches(rows: np.ndarray, rate: int, hop: int) -> np.ndarray:
    """Return the pitch of the loudest peaks at every hop, or 0 where they have none."""
    low_rate = float(rate)
    while PASSBAND * low_rate / 2 > _TOP_HZ and hop % 2 == 0:
        rows, low_rate, hop = halved(rows), low_rate / 2, hop // 2
    window = framing(Window("hann"), (round(_WINDOW_SECONDS * low_rate) - 1) | 1, low_rate)
    reach, frames = len(window.taper), rows.shape[1] // hop + 1
    peaks = FramePeaks.empty(frames, LOUDEST, len(rows))
    window.find_peaks(np.pad(rows, ((0, 0), (reach, reach))), reach + hop * np.arange(frames), _FLOOR, peaks)
    found = np.arange(LOUDEST) < peaks.counts[:, None]
    hz, levels = peaks.frequencies[found].astype(float), np.linalg.norm(peaks.amplitudes[found].astype(float), axis=1)
    order = np.lexsort((-levels, np.nonzero(found)[0]))
    return pitches_of(hz[order], levels[order], offsets_of(peaks.counts))
