"""Sharing out what lies above the modelled harmonics, at the recording's own rate, by combs on the notes' pitches."""

import numpy as np
from scipy import ndimage

from ...dsp.masks import softmask
from ...dsp.stft import Stft, size_near, summed_power
from ...model.note import FRAME
from ...pitch.stiff_string import partial_numbers
from ...runtime.jit import F32, leaf
from ...synthesis.harmonic_bank import HARMONICS, TOP_HZ, Harmonics
from .priors import Priors

_HIGHEST_HZ = 16000  # above it, all stays in the rest
_BAND_HZ = 1500  # over which a comb has one height: several teeth even for a high note
_FRAME_SHARE, _PERIODS = 0.6, 10  # a frame's length: of the fit's frame, or in periods of a low note if that is less
_LOW_QUANTILE = 0.1  # of the pitches, for that low note
_TOOTH_BINS, _TOOTH_SHARE = 1.2, 0.002  # half a tooth's width: the window's own, plus a share of its frequency
_MAX_GLIDE = 0.02  # of the pitch, in one frame; more is the step to another note
_YIELDING = 0.5  # the power of a note's brightness, beside the brightest's, that scales its comb
_COMB_SLACK = 5  # a harmonic may stand this far over its band's comb and still be explained by it


def add_treble(
    stems: np.ndarray,
    mix: np.ndarray,
    rate: int,
    table: Harmonics,
    powers: np.ndarray,
    owners: np.ndarray,
    priors: Priors,
) -> None:
    """Add to `stems` (sources, channels, samples) their shares of what they leave of `mix`.

    `powers` (rows, harmonics) are those that were fitted. Where combs overlap, a dull note yields to a bright one.
    """
    # Short frames follow vibrato, but must still part the harmonics of the lowest notes.
    seconds = min(_FRAME_SHARE * priors.frame, _PERIODS / np.quantile(table.fundamentals, _LOW_QUANTILE))
    stft = Stft(size_near(seconds, rate), overlap=2, sharpness=1)
    residual = stft.forward(mix - stems.sum(axis=0))
    spacing, step = rate / stft.size, FRAME * rate / stft.hop
    power = np.ascontiguousarray(summed_power(residual)[:, : round(_HIGHEST_HZ / spacing)])
    frames = np.rint(table.frames * step).astype(int)
    rows = np.flatnonzero((np.abs(table.frames * step - frames) <= step / 2) & (frames < len(power)))
    glides = (
        np.minimum(np.abs(np.gradient(np.log(table.fundamentals))) / step, _MAX_GLIDE)
        if len(rows) > 1
        else table.fundamentals
    )
    pitches, stiffness = table.fundamentals / spacing, table.stiffness[table.notes]

    upper = table.audible & (table.hz > np.minimum(table.hz[:, -1:], TOP_HZ) / 2)
    brightness = np.sum(powers * upper, axis=1) / np.maximum(upper.sum(axis=1), 1) + 1e-20
    brightest = np.zeros(table.frames.max() + 1)
    np.maximum.at(brightest, table.frames, brightness)
    priorities = (brightness / brightest[table.frames]) ** _YIELDING

    def combs(chosen: np.ndarray) -> np.ndarray:
        notes = frames[chosen], pitches[chosen], glides[chosen], stiffness[chosen], priorities[chosen]
        out = np.zeros_like(power)
        _add_combs(power, *notes, spacing, np.empty(power.shape[1], np.float32), out)
        return out

    every = combs(rows)
    background = F32(priors.treble_background_weight) * _between(power, every, round(_BAND_HZ / spacing))
    for source in np.unique(owners):
        own = every if len(stems) == 1 else combs(rows[owners[table.notes[rows]] == source])
        mask = softmask(own, every - own + background, 1e-20)
        stems[source] += stft.inverse(residual[..., : power.shape[1]] * mask, mix.shape[1])


def _between(power: np.ndarray, combs: np.ndarray, width: int) -> np.ndarray:
    """The power that the combs leave unexplained, averaged over a band."""
    return ndimage.uniform_filter1d(np.maximum(power - _COMB_SLACK * combs, 0), width).clip(0)


@leaf
def _add_combs(
    power: np.ndarray,
    frames: np.ndarray,
    pitches: np.ndarray,
    glides: np.ndarray,
    stiffness: np.ndarray,
    priorities: np.ndarray,
    spacing: float,
    teeth: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each note's comb, as high in each band as its teeth stand above its gaps. Pitches are in bins."""
    band = int(_BAND_HZ / spacing)
    for r in range(len(frames)):
        line, pitch = power[frames[r]], F32(pitches[r])
        lowest = int(min(TOP_HZ / spacing, (HARMONICS + 0.5) * pitch))
        blur, stretch = F32(_TOOTH_SHARE + 0.5 * glides[r]), F32(stiffness[r])
        for low in range(lowest, len(line), band):
            high, on, off, weight = min(low + band, len(line)), F32(0), F32(0), F32(0)
            for k in range(low, high):
                order = partial_numbers(F32(k) / pitch, stretch)
                distance = ((order - np.rint(order)) * pitch / (F32(_TOOTH_BINS) + blur * F32(k))) ** 2
                teeth[k] = F32(1) / (F32(1) + distance * distance)
                on, off, weight = on + teeth[k] * line[k], off + (F32(1) - teeth[k]) * line[k], weight + teeth[k]
            on, off = on / (weight + F32(1e-3)), off / (F32(high - low) - weight + F32(1e-3))
            height = max(on - off, F32(0))
            for k in range(low, high):
                out[frames[r], k] += F32(priorities[r]) * height * teeth[k]
