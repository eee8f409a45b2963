"""The harmonics of a block's notes as one table, and the linear maps between that table and sound at WORK_RATE.

The table has a row for each frame of each note, and a column for each harmonic. A harmonic's phase is the integral of
its frequency. Its complex amplitude A runs straight from one row to the next, and its sound is

    y(t) = Re(A(t) exp(2 pi i phase(t)))

The bank in oscillator.py cannot serve here: a least-squares fit needs the sound to be linear in the amplitudes, and
needs the adjoint.
"""

import numpy as np

from ..model.breakpoints import offsets_of
from ..model.note import FRAME_SECONDS, Note, first_frame, stop_frame
from ..pitch.grid import SAMPLES_PER_FRAME, WORK_RATE
from ..pitch.stiff_string import partial_ratios
from ..runtime.jit import F32, inlined, interleaved_kernel, kernel
from ..runtime.maths import cos_cycles

HARMONICS = 32  # for a note above 115 Hz, these are all that lie under TOP_HZ
NUMBERS = np.arange(1, HARMONICS + 1)  # the harmonic number of each column
TOP_HZ = 0.46 * WORK_RATE  # where the resampler begins to cut; the harmonics above it are silent here
# The standard deviation of the window that smooths amplitudes over time. It rejects a neighbour some 25 Hz away.
SMOOTHING_SECONDS = 0.02

# The position of each sample in a hop, from 0 at one frame toward 1 at the next.
_HOP_RAMP = np.arange(SAMPLES_PER_FRAME, dtype=np.float32) / SAMPLES_PER_FRAME


class Harmonics:
    """The table of some notes' harmonics.

    Attributes:
        offsets: Note `i` owns the rows from `offsets[i]` up to `offsets[i + 1]`.
        notes: The index of each row's note.
        frames: Each row's frame, counted from the block's first sample.
        by_frame: The rows, sorted by frame.
        inharmonicities: Each note's inharmonicity.
        fundamentals: In Hz, for each row.
        hz: The frequencies, as (rows, harmonics).
        phases: The phases in cycles, in the same shape.
        in_band: Whether each lies under TOP_HZ.
    """

    def __init__(self, notes: list[Note], origin: int) -> None:
        """Lay out notes in a block whose first sample is at the frame `origin`. No note may start before it."""
        self.offsets = offsets_of([len(note.frequencies) for note in notes])
        self.notes = np.repeat(np.arange(len(notes)), np.diff(self.offsets))
        self.frames = np.concatenate([np.arange(first_frame(note), stop_frame(note)) for note in notes]) - origin
        self.by_frame = np.argsort(self.frames, kind="stable")
        self.inharmonicities = np.array([note.inharmonicity for note in notes])
        self.tune(np.concatenate([note.frequencies for note in notes]))

    def tune(self, fundamentals: np.ndarray) -> None:
        """Set each row's fundamental in Hz, and work out the harmonics' frequencies and phases from it."""
        self.fundamentals = fundamentals
        ratios = partial_ratios(NUMBERS, self.inharmonicities[:, None])[self.notes]
        integral = (np.cumsum(fundamentals) - fundamentals / 2) * FRAME_SECONDS  # by the trapezoid rule
        cycles = ratios * (integral - integral[self.offsets[self.notes]])[:, None]  # each note starts at phase 0
        self.phases = (cycles - np.rint(cycles)).astype(np.float32)
        self.hz = (ratios * fundamentals[:, None]).astype(np.float32)
        self.in_band = self.hz < TOP_HZ

    def play(self, amplitudes: np.ndarray, length: int, note_mask: np.ndarray | None = None) -> np.ndarray:
        """Return the sound (channels, length) of complex amplitudes (rows, channels, harmonics).

        `note_mask` may hold a flag for each note, to play only some.
        """
        out = np.zeros((amplitudes.shape[1], length), np.float32)
        rows = self._hop_rows()
        if note_mask is not None:
            row_mask = note_mask[self.notes]
            rows = rows[row_mask[rows]]
        amplitudes = np.ascontiguousarray(amplitudes, np.complex64)
        _play(amplitudes, rows, self.frames, self.phases, self.hz, np.empty((2, SAMPLES_PER_FRAME), np.float32), out)
        return out

    def correlate(self, sound: np.ndarray) -> np.ndarray:
        """Return the adjoint of `play`: from `sound` (channels, samples) to complex (rows, channels, harmonics)."""
        sums = np.zeros((len(self.hz), len(sound), self.hz.shape[1]), np.complex64)
        sound = np.ascontiguousarray(sound)
        _correlate(
            sound,
            self._hop_rows(),
            self.frames,
            self.phases,
            self.hz,
            np.empty((2, SAMPLES_PER_FRAME), np.float32),
            sums,
        )
        sums *= self.in_band[:, None]
        return sums

    def _hop_rows(self) -> np.ndarray:
        """Return the rows at which a hop begins, which is all but the last of each note."""
        return np.flatnonzero(self.notes[1:] == self.notes[:-1])

    def measure(self, sound: np.ndarray) -> np.ndarray:
        """Return each harmonic's complex amplitude in `sound`.

        Each is measured under a triangular window of two hops, so any other partial within about 60 Hz leaks into it.
        """
        return self.correlate(sound) * F32(2 / SAMPLES_PER_FRAME)

    def smoothed_amplitudes(self, sound: np.ndarray) -> np.ndarray:
        """Return what `measure` gives, smoothed along each note over SMOOTHING_SECONDS."""
        return self.smooth(self.measure(sound), SMOOTHING_SECONDS)

    def exponential_sum(self, values: np.ndarray, seconds: float | np.ndarray) -> np.ndarray:
        """Convolve `values` (rows, ...) along each note with exp(-|t| / seconds). `seconds` may differ by harmonic."""
        values = np.ascontiguousarray(values, np.complex64 if np.iscomplexobj(values) else np.float32)
        decays = (
            np.broadcast_to(np.exp(-FRAME_SECONDS / np.asarray(seconds)), values.shape[1:]).astype(np.float32).ravel()
        )
        if np.iscomplexobj(values):
            decays = np.repeat(decays, 2)  # the real and imaginary parts are filtered as columns of their own
        columns = values.reshape(len(values), -1).view(np.float32)
        out = np.empty_like(columns)
        _filter_both_ways(columns, self.offsets, decays, np.empty_like(decays), out)
        return out.view(values.dtype).reshape(values.shape)

    def smooth(self, values: np.ndarray, seconds: float) -> np.ndarray:
        """Return a bell-shaped running mean of `values` along each note, with a standard deviation of `seconds`."""
        time_constant = seconds / 2  # each of the two passes adds a variance of 2 time_constant^2

        def filtered(each: np.ndarray) -> np.ndarray:
            return self.exponential_sum(self.exponential_sum(each, time_constant), time_constant)

        summed, weight = filtered(values), filtered(np.ones(len(values)))
        summed *= (1 / weight).reshape(-1, *[1] * (values.ndim - 1))
        return summed

    def per_note(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of `values` (rows, ...) over each note."""
        return np.add.reduceat(values, self.offsets[:-1])

    def interference(self, powers: np.ndarray, width: float) -> np.ndarray:
        """Return the power (rows, harmonics) with which other notes interfere with each harmonic.

        Each other note in the frame adds the power of its nearest harmonic, times 1 / (1 + (distance / width)^2)^2.
        """
        out = np.zeros(powers.shape, np.float32)
        _add_interference(self.by_frame, self.frames, self.hz, powers.astype(np.float32), F32(width), out)
        return out


@inlined
def _fill_waves(phase: float, start_hz: float, stop_hz: float, waves: np.ndarray) -> None:
    """Fill `waves` (2, samples) with a harmonic's cosine and negative sine over one hop, at its mean frequency."""
    cycles_in_hop = (start_hz + stop_hz) * F32(0.5 * SAMPLES_PER_FRAME / WORK_RATE)
    for n in range(SAMPLES_PER_FRAME):
        cycles = phase + cycles_in_hop * _HOP_RAMP[n]
        waves[0, n], waves[1, n] = cos_cycles(cycles), cos_cycles(cycles + F32(0.25))


@interleaved_kernel
def _play(
    amplitudes: np.ndarray,
    rows: np.ndarray,
    frames: np.ndarray,
    phases: np.ndarray,
    hz: np.ndarray,
    waves: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to `out` the hop that begins at each of `rows`."""
    for row in rows:
        for h in range(hz.shape[1]):
            if min(hz[row, h], hz[row + 1, h]) >= TOP_HZ:
                break
            _fill_waves(phases[row, h], hz[row, h], hz[row + 1, h], waves)
            for c in range(len(out)):
                start, samples = amplitudes[row, c, h], out[c, frames[row] * SAMPLES_PER_FRAME :][:SAMPLES_PER_FRAME]
                change = amplitudes[row + 1, c, h] - start
                for n in range(len(samples)):
                    real, imaginary = start.real + change.real * _HOP_RAMP[n], start.imag + change.imag * _HOP_RAMP[n]
                    samples[n] += real * waves[0, n] + imaginary * waves[1, n]


@interleaved_kernel
def _correlate(
    sound: np.ndarray,
    rows: np.ndarray,
    frames: np.ndarray,
    phases: np.ndarray,
    hz: np.ndarray,
    waves: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Demodulate the hop that begins at each of `rows`, and add it to `sums` at both its ends, each under its ramp."""
    for row in rows:
        for h in range(hz.shape[1]):
            if min(hz[row, h], hz[row + 1, h]) >= TOP_HZ:
                break
            _fill_waves(phases[row, h], hz[row, h], hz[row + 1, h], waves)
            for c in range(len(sound)):
                samples = sound[c, frames[row] * SAMPLES_PER_FRAME :][:SAMPLES_PER_FRAME]
                real = imaginary = ramped_real = ramped_imaginary = F32(0)
                for n in range(len(samples)):
                    x, y = samples[n] * waves[0, n], samples[n] * waves[1, n]
                    real, imaginary = real + x, imaginary + y
                    ramped_real, ramped_imaginary = ramped_real + x * _HOP_RAMP[n], ramped_imaginary + y * _HOP_RAMP[n]
                sums[row, c, h] += complex(real - ramped_real, imaginary - ramped_imaginary)
                sums[row + 1, c, h] += complex(ramped_real, ramped_imaginary)


@kernel
def _filter_both_ways(
    values: np.ndarray, offsets: np.ndarray, decays: np.ndarray, state: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with the sum of a one-pole filter run forward and backward along each note. Each row counts once."""
    for note in range(len(offsets) - 1):
        for k in range(len(decays)):
            state[k] = 0
        for row in range(offsets[note], offsets[note + 1]):
            for k in range(len(decays)):
                state[k] = out[row, k] = state[k] * decays[k] + values[row, k]
        for k in range(len(decays)):
            state[k] = 0
        for row in range(offsets[note + 1] - 1, offsets[note] - 1, -1):
            for k in range(len(decays)):
                out[row, k] += state[k]
                state[k] = (state[k] + values[row, k]) * decays[k]


@kernel
def _add_interference(
    by_frame: np.ndarray, frames: np.ndarray, hz: np.ndarray, powers: np.ndarray, width: float, out: np.ndarray
) -> None:
    """Add to each row of `out` the interference from every other row in the same frame."""
    frame_start = 0  # in `by_frame`
    for i in range(len(by_frame)):
        row = by_frame[i]
        if frames[by_frame[frame_start]] != frames[row]:
            frame_start = i
        for other in by_frame[frame_start:]:
            if frames[other] != frames[row]:
                break
            if other == row:
                continue
            nearest = 0  # of the other note's harmonics; it only rises as this note's do
            for h in range(hz.shape[1]):
                if hz[row, h] >= TOP_HZ:
                    break
                while nearest + 1 < hz.shape[1] and hz[other, nearest + 1] + hz[other, nearest] < 2 * hz[row, h]:
                    nearest += 1
                out[row, h] += powers[other, nearest] / (1 + ((hz[row, h] - hz[other, nearest]) / width) ** 2) ** 2
