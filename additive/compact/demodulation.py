"""Complex demodulation: each track's amplitude and phase over short cells of time, read from the waveform.

In a cell of H samples, z = (2 / H) sum x[n] exp(-i theta[n]), where theta is the integral of the track's frequency.
So that neighbours do not leak in, x is the residual of all tracks, and the track's own estimate is added back to z.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, offsets_of
from ..runtime.jit import F32, kernel
from ..runtime.maths import cos_turns, wrap
from .spans import Spans


class Cells(NamedTuple):
    """Rows `offsets[i]` to `offsets[i + 1]` are the consecutive cells of span `i`, each described at its centre."""

    offsets: np.ndarray
    times: np.ndarray
    hz: np.ndarray  # of the carrier, theta
    cycles: np.ndarray  # its phase, unwrapped
    envelopes: np.ndarray  # complex (cells, channels): z
    leftovers: np.ndarray  # the residual's own power in z, over all channels


def demodulated(tracks: Breakpoints, spans: Spans, residual: np.ndarray, rate: int, size: int) -> Cells:
    """Measure each span in cells of `size` samples. `residual` is (channels, samples), less all of the tracks."""
    counts = (spans.stops - spans.starts) // size
    offsets = offsets_of(counts)
    times, hz, cycles, leftovers = np.zeros((4, offsets[-1]))
    cells = Cells(offsets, times, hz, cycles, np.empty((offsets[-1], len(residual)), complex), leftovers)
    _follow_tracks(tracks, spans, float(rate), size, cells)
    _add_residual(np.pad(residual, ((0, 0), (0, size))), spans.starts, float(rate), size, cells)
    return cells


@kernel
def _follow_tracks(tracks: Breakpoints, spans: Spans, rate: float, size: int, cells: Cells) -> None:
    """Fill in each cell's carrier, and the track's own estimate of z. Beyond its ends, a track is steady and silent."""
    offsets, times, hz, amplitudes, phases = tracks
    for span in range(len(spans.tracks)):
        row, last = offsets[spans.tracks[span]], offsets[spans.tracks[span] + 1] - 1
        first_cell, cycles = cells.offsets[span], 0.0
        for cell in range(first_cell, cells.offsets[span + 1]):
            time = (spans.starts[span] + (cell - first_cell + 0.5) * size) / rate
            while row + 1 < last and times[row + 1] <= time:
                row += 1
            length, elapsed = times[row + 1] - times[row], time - times[row]
            share = min(max(elapsed / length, 0.0), 1.0)
            now = hz[row] + share * (hz[row + 1] - hz[row])
            if cell > first_cell:
                cycles += (cells.hz[cell - 1] + now) / 2 * size / rate
            cells.times[cell], cells.hz[cell], cells.cycles[cell] = time, now, cycles
            for c in range(amplitudes.shape[1]):
                # The oscillator's cubic: linear frequency, and a smooth step that makes up the rest of the phase.
                slip = wrap(phases[row + 1, c] - phases[row, c] - math.pi * length * (hz[row] + hz[row + 1]))
                phase = phases[row, c] + math.pi * elapsed * (hz[row] + now) + slip * share**2 * (3 - 2 * share)
                amplitude = amplitudes[row, c] + share * (amplitudes[row + 1, c] - amplitudes[row, c])
                lead = phase / math.tau - cycles
                turned = complex(cos_turns(lead), cos_turns(lead - 0.25))
                cells.envelopes[cell, c] = amplitude * (0 <= elapsed <= length) * turned


@kernel
def _add_residual(residual: np.ndarray, starts: np.ndarray, rate: float, size: int, cells: Cells) -> None:
    """Add the demodulated residual to each cell. Within a cell, the carrier is a linear chirp."""
    cosines, sines = np.empty(size, np.float32), np.empty(size, np.float32)
    from_centre = (np.arange(size) - size / 2).astype(np.float32)
    for span in range(len(starts)):
        first, stop = cells.offsets[span], cells.offsets[span + 1]
        for cell in range(first, stop):
            chirp = (cells.hz[min(cell + 1, stop - 1)] - cells.hz[max(cell - 1, first)]) / (4 * size * rate)
            phase, frequency = F32(cells.cycles[cell] % 1), F32(cells.hz[cell] / rate)
            for n in range(size):
                cycles = phase + from_centre[n] * (frequency + from_centre[n] * F32(chirp))
                cosines[n], sines[n] = cos_turns(cycles), cos_turns(cycles - F32(0.25))
            for c in range(len(residual)):
                samples, real, imaginary = residual[c, starts[span] + (cell - first) * size :], F32(0), F32(0)
                for n in range(size):
                    real, imaginary = real + samples[n] * cosines[n], imaginary - samples[n] * sines[n]
                envelope = complex(real, imaginary) * 2 / size
                cells.envelopes[cell, c] += envelope
                cells.leftovers[cell] += envelope.real**2 + envelope.imag**2
