"""The modes of a struck sound are damped sinusoids. resonances.py holds the method that measures them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number, warn
from ..model import Model, Partial
from ..model.decay import NEPERS_IN_60_DB
from ..model.tables import Table, as_html, as_text
from ..runtime.recording import ArrayRecording, Recording
from .resonances import MIN_SAMPLES, find_poles, residual_of

MAX_SECONDS = 30.0  # This much of a sound is measured, from its strike on.
_STRIKE_AMPLITUDE_RATIO = 0.2  # The strike is the first sample that reaches this share of the peak.
_MIN_LEAD_SECONDS = 0.005  # A strike that comes sooner than this is at the start.
_MIN_SHARE = 0.5  # If the modes hold less of the energy, the sound is probably not one strike.
# In a model, each mode has a breakpoint whenever it has fallen this many nepers (1 dB), until it has fallen 120 dB.
_STEP_NEPERS = 0.115
_MAX_NEPERS = 2 * NEPERS_IN_60_DB


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """Damped sinusoids, in rising frequency. With a channel axis, amplitudes and phases have one column a channel.

    At t seconds after `start`, a mode is `amplitude * 10 ** (-3 * t / t60) * cos(2 * pi * frequency * t + phase)`.

    Attributes:
        frequencies: In Hz.
        amplitudes: Linear peak amplitudes, at `start`.
        phases: Radians, at `start`.
        t60s: The seconds in which each falls by 60 dB. It is infinite for one that does not decay.
        start: The time of the strike, in seconds. It is 0 unless the sound begins with a silence.
        rate: The sound's sample rate, in Hz.
        length: The sound's length, in samples.
    """

    frequencies: np.ndarray
    amplitudes: np.ndarray
    phases: np.ndarray
    t60s: np.ndarray
    start: float
    rate: int
    length: int

    def __len__(self) -> int:
        return len(self.frequencies)

    def table(self) -> Table:
        """One row for each mode, as `pandas.DataFrame` takes it.

        Returns:
            A dict of arrays: the "frequency" in Hz, the "amplitude" (rms over the channels), and the "t60" in seconds.

        Example:
            >>> t = np.arange(8000) / 8000
            >>> additive.estimate_modes(1e-3**t * np.cos(2 * np.pi * 440 * t), 8000).table()["t60"].round(3)
            array([1.])
        """
        amplitudes = self.amplitudes if self.amplitudes.ndim == 1 else np.sqrt(np.mean(self.amplitudes**2, axis=1))
        return {"frequency": self.frequencies, "amplitude": amplitudes, "t60": self.t60s}

    def to_model(self, duration: float | None = None) -> Model:
        """Make a model with a partial for each mode.

        Args:
            duration: In seconds. By default it is the sound's. A longer one lets the modes ring on.

        Returns:
            A `Model`.

        Example:
            >>> t = np.arange(8000) / 8000
            >>> additive.estimate_modes(1e-3**t * np.cos(2 * np.pi * 440 * t), 8000).to_model(2).duration
            2.0
        """
        seconds = self.length / self.rate if duration is None else check_number("the duration", duration, self.start)
        partials = []
        for hz, amplitude, phase, t60 in zip(self.frequencies, self.amplitudes, self.phases, self.t60s, strict=True):
            decay = NEPERS_IN_60_DB / t60
            ringing = min(seconds - self.start, _MAX_NEPERS / (decay + 1e-300))
            times = np.linspace(0, ringing, int(ringing * decay / _STEP_NEPERS) + 2)
            amplitudes = np.multiply.outer(np.exp(-decay * times), amplitude)
            phases = np.add.outer(2 * np.pi * hz * times, phase) % (2 * np.pi)
            partials.append(Partial(self.start + times, np.full(len(times), hz), amplitudes, phases))
        # Like a compact model's partials, these share no frames.
        return replace(Model.from_partials(partials, self.rate, round(seconds * self.rate)), compact=True)

    def __repr__(self) -> str:
        return as_text(self.table(), "mode")

    def _repr_html_(self) -> str:
        return as_html(self.table(), "mode")


def estimate_modes(audio: ArrayLike, rate: int, *, floor_db: float = -60.0) -> Modes:
    """Measure the modes of one struck sound: their frequencies, amplitudes and decay times.

    It needs no count, and resolves pairs that beat. It measures up to 200 modes, in the 30 s after the strike.

    Args:
        audio: Samples as (samples,) or (samples, channels), which hold one strike and its decay.
        rate: Their sample rate, in Hz.
        floor_db: A mode that starts this many dB under the strongest is left out.

    Returns:
        `Modes`. Noise and silence have none.

    Example:
        >>> t = np.arange(16000) / 8000
        >>> bell = 0.3 * 1e-3 ** (t / 4) * (np.cos(2 * np.pi * 440 * t) + np.cos(2 * np.pi * 441 * t))
        >>> modes = additive.estimate_modes(bell, 8000)
        >>> modes.frequencies.round(2), modes.t60s.round(2)
        (array([440., 441.]), array([4., 4.]))

    References:
        Y. Hua and T. K. Sarkar, "Matrix Pencil Method for Estimating Parameters of Exponentially Damped/Undamped
            Sinusoids in Noise", IEEE Transactions on Acoustics, Speech, and Signal Processing 38(5), 1990.
    """
    recording = ArrayRecording(audio, rate)
    modes = modes_of(recording, 0, recording.length, floor_db)
    flat = recording.layout.flat
    return replace(modes, amplitudes=modes.amplitudes[:, 0], phases=modes.phases[:, 0]) if flat else modes


def modes_of(recording: Recording, start: int, stop: int, floor_db: float) -> Modes:
    """Return the modes of the first strike between two samples of a recording, with a channel axis."""
    min_amplitude_ratio = 10 ** (check_number("floor_db", floor_db, -200, 0, "dB") / 20)
    if stop - start < MIN_SAMPLES:
        raise InputError(f"{max(stop - start, 0)} samples are too few to measure modes in; give at least {MIN_SAMPLES}")
    rate, longest = recording.rate, round(MAX_SECONDS * recording.rate)
    opening = recording.read(start, min(stop, start + longest))
    magnitudes = np.abs(opening - np.median(opening, axis=0)).max(axis=1)
    lead = min(int(np.argmax(magnitudes > _STRIKE_AMPLITUDE_RATIO * magnitudes.max())), stop - start - MIN_SAMPLES)
    strike = start + lead if lead > _MIN_LEAD_SECONDS * rate else start
    samples = recording.read(strike, min(stop, strike + longest)).astype(float)
    scale = np.abs(samples).max() or 1.0
    poles, amplitudes = find_poles(samples / scale, min_amplitude_ratio)
    if not len(poles):
        warn("no mode stands out of the noise")
    elif (share := 1 - residual_of(samples / scale, poles, amplitudes).var() / (samples / scale).var()) < _MIN_SHARE:
        warn(f"the modes hold only {max(share, 0):.0%} of the sound; it should be one strike, ringing freely")
    order = np.argsort(poles.imag)
    poles, amplitudes = poles[order], amplitudes[order] * scale
    t60s = np.divide(-NEPERS_IN_60_DB / rate, poles.real, np.full(len(poles), np.inf), where=poles.real < 0)
    hz = poles.imag * rate / (2 * np.pi)
    return Modes(hz, np.abs(amplitudes), np.angle(amplitudes), t60s, strike / rate, rate, recording.length)
