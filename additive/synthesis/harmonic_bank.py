"""The harmonics of a block's notes as one table, and the linear maps between it and sound.

A row is one frame of one note. Its HARMONICS columns are worked on in vectors, so a note costs the same at any pitch.
A harmonic's complex amplitude is taken against the phase that its frequency curve integrates to.

The bank in oscillator.py cannot serve here: a least-squares fit needs the sound to be linear in the amplitudes, and
needs the adjoint.
"""

import numpy as np

from ..model.breakpoints import offsets_of
from ..model.note import FRAME, Note, first_frame, stop_frame
from ..pitch.grid import HOP, WORK_RATE
from ..pitch.stiff_string import partial_ratios
from ..runtime.jit import F32, inlined, leaf
from ..runtime.lanes import LANES, Vector, load, store, total, zeros
from .oscillator import cosine

HARMONICS = 32  # of a note over 115 Hz, all that lie in the working band; higher ones are shared out as treble
NUMBERS = np.arange(1, HARMONICS + 1)
TOP_HZ = 0.46 * WORK_RATE  # where the resampler begins to cut
STEADY_SECONDS = 0.02  # of smoothing, which rejects a neighbour some 25 Hz away


class Harmonics:
    def __init__(self, notes: list[Note], origin: int) -> None:
        """`origin` is the frame at the block's first sample; no note starts before it."""
        self.offsets = offsets_of([len(note.frequencies) for note in notes])
        self.notes = np.repeat(np.arange(len(notes)), np.diff(self.offsets))
        self.frames = np.concatenate([np.arange(first_frame(note), stop_frame(note)) for note in notes]) - origin
        self.by_frame = np.argsort(self.frames, kind="stable")
        self.stiffness = np.array([note.inharmonicity for note in notes])
        self.tune(np.concatenate([note.frequencies for note in notes]))

    def tune(self, fundamentals: np.ndarray) -> None:
        self.fundamentals = fundamentals
        ratios = partial_ratios(NUMBERS, self.stiffness[:, None])[self.notes]
        turns = (np.cumsum(fundamentals) - fundamentals / 2) * FRAME
        turns = ratios * (turns - turns[self.offsets[self.notes]])[:, None]
        self.turns = (turns - np.rint(turns)).astype(np.float32)
        self.hz = (ratios * fundamentals[:, None]).astype(np.float32)
        self.audible = self.hz < TOP_HZ

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        """The adjoint of `play`: (channels, samples) to complex (rows, channels, harmonics)."""
        turns, hz = _in_vectors(self.turns), _in_vectors(self.hz)
        parts = np.zeros((2, len(hz), len(rows), hz.shape[1]), np.float32)
        _correlate(np.ascontiguousarray(rows), self.frames, self.notes, turns, hz, parts[0], parts[1])
        parts = parts[..., : self.hz.shape[1]]
        parts *= self.audible[:, None]
        joined = np.empty(parts.shape[1:], np.complex64)
        joined.real, joined.imag = parts
        return joined

    def measure(self, rows: np.ndarray) -> np.ndarray:
        """Each harmonic's amplitude, as if it were alone within about 60 Hz."""
        return self.correlate(rows) * F32(2 / HOP)

    def steady_amplitudes(self, rows: np.ndarray) -> np.ndarray:
        """The same, smoothed along each note."""
        return self.smooth(self.measure(rows), STEADY_SECONDS)

    def play(self, amplitudes: np.ndarray, length: int, notes: np.ndarray | None = None) -> np.ndarray:
        """Sound (channels, length) with linear complex amplitudes, of all notes or of those flagged."""
        out = np.zeros((amplitudes.shape[1], length), np.float32)
        real, imaginary = _in_vectors(amplitudes.real), _in_vectors(amplitudes.imag)
        chosen = np.arange(len(self.hz)) if notes is None else np.flatnonzero(notes[self.notes])
        _play(real, imaginary, chosen, self.frames, self.notes, _in_vectors(self.turns), _in_vectors(self.hz), out)
        return out

    def spread(self, values: np.ndarray, seconds: float | np.ndarray) -> np.ndarray:
        """Convolve along each note with exp(-|t| / seconds); `seconds` may differ by harmonic."""
        values = np.ascontiguousarray(values, np.complex64 if np.iscomplexobj(values) else np.float32)
        decays = np.broadcast_to(np.exp(-FRAME / np.asarray(seconds)), values.shape[1:]).astype(np.float32).ravel()
        flat = values.reshape(len(values), -1).view(np.float32)
        out = np.empty_like(flat)
        _spread(flat, self.offsets, np.repeat(decays, flat.shape[1] // len(decays)), np.empty(flat.shape[1], F32), out)
        return out.view(values.dtype).reshape(values.shape)

    def smooth(self, values: np.ndarray, seconds: float) -> np.ndarray:
        """A bell-shaped running mean along each note, with a standard deviation of `seconds`."""
        summed, weight = (self.spread(self.spread(v, seconds / 2), seconds / 2) for v in (values, np.ones(len(values))))
        summed *= (1 / weight).reshape(-1, *[1] * (values.ndim - 1))
        return summed

    def per_note(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.offsets[:-1])

    def rivals(self, powers: np.ndarray, width: float) -> np.ndarray:
        """For each harmonic, the power (rows, harmonics) of other notes' harmonics within about `width` Hz."""
        out = np.zeros(powers.shape, np.float32)
        _rivals(self.by_frame, self.frames, self.hz, powers.astype(np.float32), F32(width), out)
        return out


def _in_vectors(values: np.ndarray) -> np.ndarray:
    """As float32, with silent harmonics added to fill the last vector."""
    if missing := -values.shape[-1] % LANES:
        values = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)])
    return np.ascontiguousarray(values, np.float32)


@inlined
def _recurrence(turns: np.ndarray, hz: np.ndarray, r: int, lane: int) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """Within a hop the frequency is held, so a wave follows w[n + 1] = 2 cos(speed) w[n] - w[n - 1].

    Returns that factor, then the cosine and the negative sine, each at the hop's start and one sample before.
    """
    here = r * hz.shape[1] + lane
    phase, speed = load(turns, here), (load(hz, here) + load(hz, here + hz.shape[1])) * (0.5 / WORK_RATE)
    before = phase - speed
    return 2 * cosine(speed), cosine(phase), cosine(before), cosine(phase + 0.25), cosine(before + 0.25)


@leaf
def _correlate(
    rows: np.ndarray,
    frames: np.ndarray,
    notes: np.ndarray,
    turns: np.ndarray,
    hz: np.ndarray,
    real: np.ndarray,
    imaginary: np.ndarray,
) -> None:
    channels, width = len(rows), hz.shape[1]
    for r in range(len(frames) - 1):
        start = frames[r] * HOP
        if notes[r + 1] != notes[r]:
            continue
        for lane in range(0, width, LANES):
            twice, along, along_before, across, across_before = _recurrence(turns, hz, r, lane)
            for c in range(channels):
                # Clenshaw's sums, of the samples and of the samples times a ramp.
                whole = whole_before = late = late_before = zeros()
                for n in range(min(HOP, rows.shape[1] - start) - 1, -1, -1):
                    sample = rows[c, start + n]
                    whole, whole_before = twice * whole + (sample - whole_before), whole
                    late, late_before = twice * late + (sample * F32(n) * F32(1 / HOP) - late_before), late
                here, after = (r * channels + c) * width + lane, ((r + 1) * channels + c) * width + lane
                early, early_before = whole - late, whole_before - late_before
                store(real, here, load(real, here) + early * along - early_before * along_before)
                store(imaginary, here, load(imaginary, here) + early * across - early_before * across_before)
                store(real, after, late * along - late_before * along_before)
                store(imaginary, after, late * across - late_before * across_before)


@leaf
def _play(
    real: np.ndarray,
    imaginary: np.ndarray,
    chosen: np.ndarray,
    frames: np.ndarray,
    notes: np.ndarray,
    turns: np.ndarray,
    hz: np.ndarray,
    out: np.ndarray,
) -> None:
    channels, width = len(out), hz.shape[1]
    for r in chosen:
        if r + 1 == len(notes) or notes[r + 1] != notes[r]:
            continue
        start = frames[r] * HOP
        for lane in range(0, width, LANES):
            twice, along, along_before, across, across_before = _recurrence(turns, hz, r, lane)
            for c in range(channels):
                here, after = (r * channels + c) * width + lane, ((r + 1) * channels + c) * width + lane
                x, y = load(real, here), load(imaginary, here)
                dx, dy = load(real, after) - x, load(imaginary, after) - y
                wave, wave_before = x * along + y * across, x * along_before + y * across_before
                rise, rise_before = dx * along + dy * across, dx * along_before + dy * across_before
                for n in range(min(HOP, out.shape[1] - start)):
                    out[c, start + n] += total(wave + F32(n) * F32(1 / HOP) * rise)
                    wave, wave_before = twice * wave - wave_before, wave
                    rise, rise_before = twice * rise - rise_before, rise


@leaf
def _spread(values: np.ndarray, offsets: np.ndarray, decays: np.ndarray, carried: np.ndarray, out: np.ndarray) -> None:
    for note in range(len(offsets) - 1):
        for k in range(len(decays)):
            carried[k] = 0
        for r in range(offsets[note], offsets[note + 1]):
            for k in range(len(decays)):
                carried[k] = out[r, k] = carried[k] * decays[k] + values[r, k]
        for k in range(len(decays)):
            carried[k] = 0
        for r in range(offsets[note + 1] - 1, offsets[note] - 1, -1):
            for k in range(len(decays)):
                out[r, k] += carried[k]
                carried[k] = (carried[k] + values[r, k]) * decays[k]


@leaf
def _rivals(
    order: np.ndarray, frames: np.ndarray, hz: np.ndarray, powers: np.ndarray, width: float, out: np.ndarray
) -> None:
    first = 0
    for i in range(len(order)):
        r = order[i]
        first = first if frames[order[first]] == frames[r] else i
        for j in range(first, len(order)):
            other = order[j]
            if frames[other] != frames[r]:
                break
            k = 0
            for h in range(hz.shape[1] if other != r else 0):
                if hz[r, h] >= TOP_HZ:
                    break
                while k + 1 < hz.shape[1] and hz[other, k + 1] + hz[other, k] < 2 * hz[r, h]:
                    k += 1
                out[r, h] += powers[other, k] / (1 + ((hz[r, h] - hz[other, k]) / width) ** 2) ** 2
