"""Complex demodulation reads each track's amplitude and phase from the waveform, over short cells of time.

In a cell of H samples, the complex envelope is z = (2 / H) sum x[n] exp(-i theta[n]). The carrier theta is the integral
of the track's frequency. So that neighbouring tracks do not leak in, x is the residual that all tracks leave, and the
track's own estimate of z is added back.
"""

import math
from typing import NamedTuple

import numpy as np

from ..model.breakpoints import Breakpoints, offsets_of
from ..runtime.jit import F32, allocating_kernel, inlined
from ..runtime.maths import cos_cycles, wrap
from .spans import Spans


class Cells(NamedTuple):
    """The cells of all spans, each described at its centre. Span `i` has those from `offsets[i]` to the next offset."""

    offsets: np.ndarray
    times: np.ndarray  # in seconds
    carrier_hz: np.ndarray
    carrier_cycles: np.ndarray  # the carrier's unwrapped phase, in cycles
    envelopes: np.ndarray  # z, as complex (cells, channels)
    residual_powers: np.ndarray  # the power of the residual's part of z, summed over the channels


def demodulate(tracks: Breakpoints, spans: Spans, residual: np.ndarray, rate: int, cell_samples: int) -> Cells:
    """Measure the complex envelope of each span, in cells of `cell_samples`.

    `residual` (channels, samples) is the sound with all tracks subtracted.
    """
    offsets = offsets_of((spans.stops - spans.starts) // cell_samples)
    times, carrier_hz, carrier_cycles, residual_powers = np.zeros((4, offsets[-1]))
    envelopes = np.empty((offsets[-1], len(residual)), complex)
    cells = Cells(offsets, times, carrier_hz, carrier_cycles, envelopes, residual_powers)
    _fill_from_tracks(tracks, spans, float(rate), cell_samples, cells)
    padded = np.pad(residual, ((0, 0), (0, cell_samples)))  # The last cell may reach past the end of the sound.
    _add_residual(padded, spans.starts, float(rate), cell_samples, cells)
    return cells


@inlined
def sin_cycles(cycles: float) -> float:
    """Return sin(2 pi cycles), which is the cosine a quarter of a cycle earlier."""
    return cos_cycles(cycles - F32(0.25))


@allocating_kernel
def _fill_from_tracks(tracks: Breakpoints, spans: Spans, rate: float, cell_samples: int, cells: Cells) -> None:
    """Fill in each cell's carrier, and the track's own estimate of z. Beyond its ends, a track is steady and silent."""
    offsets, times, hz, amplitudes, phases = tracks
    for span in range(len(spans.tracks)):
        row, last_row = offsets[spans.tracks[span]], offsets[spans.tracks[span] + 1] - 1
        first_cell, carrier_cycles = cells.offsets[span], 0.0
        for cell in range(first_cell, cells.offsets[span + 1]):
            time = (spans.starts[span] + (cell - first_cell + 0.5) * cell_samples) / rate
            # The cell's centre lies between the breakpoints `row` and `row + 1`, unless it is beyond the track's ends.
            while row + 1 < last_row and times[row + 1] <= time:
                row += 1
            duration, elapsed = times[row + 1] - times[row], time - times[row]
            fraction = min(max(elapsed / duration, 0.0), 1.0)
            cell_hz = hz[row] + fraction * (hz[row + 1] - hz[row])
            if cell > first_cell:
                carrier_cycles += (cells.carrier_hz[cell - 1] + cell_hz) / 2 * cell_samples / rate
            cells.times[cell], cells.carrier_hz[cell], cells.carrier_cycles[cell] = time, cell_hz, carrier_cycles
            for c in range(amplitudes.shape[1]):
                # This is the oscillator's cubic phase: the integral of a linear frequency, plus a smooth step that
                # makes it meet the next breakpoint's phase.
                correction = wrap(phases[row + 1, c] - phases[row, c] - math.pi * duration * (hz[row] + hz[row + 1]))
                integral = math.pi * elapsed * (hz[row] + cell_hz)
                phase = phases[row, c] + integral + correction * fraction**2 * (3 - 2 * fraction)
                amplitude = amplitudes[row, c] + fraction * (amplitudes[row + 1, c] - amplitudes[row, c])
                relative_cycles = phase / math.tau - carrier_cycles
                phasor = complex(cos_cycles(relative_cycles), sin_cycles(relative_cycles))
                cells.envelopes[cell, c] = (amplitude if 0 <= elapsed <= duration else 0.0) * phasor


@allocating_kernel
def _add_residual(residual: np.ndarray, starts: np.ndarray, rate: float, cell_samples: int, cells: Cells) -> None:
    """Add the demodulated residual to each cell's envelope. Within a cell, the carrier is a linear chirp."""
    cosines, sines = np.empty(cell_samples, np.float32), np.empty(cell_samples, np.float32)
    from_centre = (np.arange(cell_samples) - cell_samples / 2).astype(np.float32)
    for span in range(len(starts)):
        first, stop = cells.offsets[span], cells.offsets[span + 1]
        for cell in range(first, stop):
            # The carrier is phase + frequency n + chirp n^2 cycles, at n samples from the cell's centre. The chirp
            # comes from the two neighbouring cells. At a span's ends, which have one neighbour, it is half as large.
            hz_change = cells.carrier_hz[min(cell + 1, stop - 1)] - cells.carrier_hz[max(cell - 1, first)]
            chirp = hz_change / (4 * cell_samples * rate)
            phase, frequency = F32(cells.carrier_cycles[cell] % 1), F32(cells.carrier_hz[cell] / rate)
            for n in range(cell_samples):
                cycles = phase + from_centre[n] * (frequency + from_centre[n] * F32(chirp))
                cosines[n], sines[n] = cos_cycles(cycles), sin_cycles(cycles)
            for c in range(len(residual)):
                samples = residual[c, starts[span] + (cell - first) * cell_samples :]
                real, imaginary = F32(0), F32(0)
                for n in range(cell_samples):
                    real += samples[n] * cosines[n]
                    imaginary -= samples[n] * sines[n]
                envelope = complex(real, imaginary) * 2 / cell_samples
                cells.envelopes[cell, c] += envelope
                cells.residual_powers[cell] += envelope.real**2 + envelope.imag**2
