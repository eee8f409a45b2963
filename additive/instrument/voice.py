"""A voice is one note of a score, as an instrument plays it.

Its time runs at the recording's own pace whatever its pitch, so its attack and its vibrato stay as they were. A held
note goes round its loop, and at its end fades into the recorded release. A struck one decays, and is then damped.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..io.scores.part import MAX_VELOCITY, NO_BENDS, Bends
from ..model.breakpoints import Breakpoints, offsets_of
from ..model.phases import integrated_phases
from ..model.pitch_units import hz_of
from ..model.transient import Transient, scale_transient
from ..transform.formants import envelope_gains
from .frames import ATTACK_FRAMES, HOP_SECONDS, Frames, cross_fade, frame_at, times_of
from .instrument import Instrument

DAMPING_SECONDS = 0.2  # In this time after its end, a struck note falls by 60 dB.
_DAMPING_FRAMES = round(DAMPING_SECONDS / HOP_SECONDS)
_RELEASE_FADE_FRAMES = 3
_VELOCITY_EXPONENT = 2  # General MIDI plays a note at 40 log10(velocity) dB.


class Played(NamedTuple):
    """One note to play. Its times are in seconds, and its key is a MIDI number that may have a fraction."""

    start: float
    end: float
    key: float
    velocity: float = MAX_VELOCITY
    bends: Bends = NO_BENDS


class Voice:
    """One note of a score. Its sound can be taken whole, or in excerpts whose starts do not go back.

    Attributes:
        note: What it plays.
        frame_count: How many frames it lasts, with its release.
        end: The time at which it is silent, in seconds.
    """

    def __init__(self, instrument: Instrument, note: Played, keep_formants: bool = False) -> None:
        self._instrument, self.note, self._keep_formants = instrument, note, keep_formants
        self._gain = (note.velocity / MAX_VELOCITY) ** _VELOCITY_EXPONENT
        self._note_off = max(frame_at(note.end - note.start), ATTACK_FRAMES)
        recorded, loop = len(instrument.frames.hz), instrument.loop
        self.frame_count = (
            self._note_off + max(recorded - loop.release, _RELEASE_FADE_FRAMES + 1)
            if loop
            else min(self._note_off + _DAMPING_FRAMES + 1, recorded)
        )
        self.end = note.start + float(times_of(self.frame_count - 1))
        # The last excerpt's first frame and the partials' phases there, from which the next excerpt goes on.
        self._first_frame, self._first_phases = 0, np.zeros(instrument.frames.hz.shape[1])

    def transients(self) -> list[Transient]:
        """Return the transients of the note's attack."""
        moved = (replace(each, time=each.time + self.note.start) for each in self._instrument.transients)
        return [scale_transient(each, self._gain) for each in moved]

    def excerpt(self, start: float, stop: float) -> tuple[Breakpoints, np.ndarray, np.ndarray]:
        """Return the partials from `start` to `stop` seconds, and the times and the noise powers of their frames."""
        last = min(frame_at(min(stop, self.end) - self.note.start) + 1, self.frame_count - 1)
        first = min(max(frame_at(start - self.note.start) - 1, self._first_frame), last)
        indices = np.arange(self._first_frame, last + 1)
        times, frames = self.note.start + times_of(indices), self.frames(indices)
        phases = self._first_phases[:, None] + integrated_phases(times, frames.hz.T)
        wanted = np.arange(first - self._first_frame, len(indices))
        self._first_frame, self._first_phases = first, phases[:, wanted[0]] % (2 * np.pi)
        frames = frames.at(wanted)
        return (
            partials_of(times[wanted], frames, phases[:, wanted], self._instrument),
            times[wanted],
            frames.noise_powers,
        )

    def frames(self, indices: np.ndarray) -> Frames:
        """Return some of the note's frames, at its pitch and level."""
        frames = self._released(indices) if self._instrument.loop else self._damped(indices)
        # A release keeps the bend that the note ended with, since the next note may set another.
        bend_times = np.minimum(
            self.note.start + times_of(indices), max(np.nextafter(self.note.end, 0), self.note.start)
        )
        ratios = 2 ** ((self.note.key + self.note.bends.at(bend_times) - self._instrument.key) / 12)
        if self._keep_formants:
            frames = frames._replace(phasors=frames.phasors * self._formant_gains(frames, ratios)[..., None])
        return frames._replace(hz=frames.hz * ratios[:, None]).scaled(np.full(len(indices), self._gain))

    def _damped(self, indices: np.ndarray) -> Frames:
        damping = np.clip((indices - self._note_off) / _DAMPING_FRAMES, 0, 1)
        return self._instrument.frames.at(indices).scaled(1e-3**damping * (damping < 1))

    def _looped(self, indices: np.ndarray) -> Frames:
        """Return the frames of a held note that never ends."""
        recorded, loop = self._instrument.frames, self._instrument.loop
        assert loop is not None
        length = loop.stop - loop.start
        sources = np.where(indices < loop.stop, indices, loop.start + (indices - loop.start) % length)
        shares = np.clip((sources - loop.stop) / loop.fade + 1, 0, 1)
        return cross_fade(recorded.at(sources), recorded.at(sources - length * (shares > 0)), shares)

    def _released(self, indices: np.ndarray) -> Frames:
        """Return the frames of a held note. Its release is as loud as the note was at its end."""
        recorded, loop, held = self._instrument.frames, self._instrument.loop, self._looped(indices)
        assert loop is not None
        if indices[-1] <= self._note_off:
            return held
        ending_power = self._looped(np.array([self._note_off])).powers().sum()
        release_power = recorded.at(np.arange(loop.release, len(recorded.hz))).powers().sum(axis=1).max()
        sources = np.clip(indices - self._note_off + loop.release, 0, len(recorded.hz) - 1)
        release = recorded.at(sources).scaled(np.full(len(indices), np.sqrt(ending_power / (release_power + 1e-300))))
        return cross_fade(held, release, np.clip((indices - self._note_off) / _RELEASE_FADE_FRAMES, 0, 1))

    def _formant_gains(self, frames: Frames, ratios: np.ndarray) -> np.ndarray:
        """Return the gains, as (frames, partials), that keep the recorded note's spectral envelope."""
        count, order = len(ratios), np.argsort(frames.hz, axis=1)
        hz, levels = (np.take_along_axis(each, order, 1).ravel() for each in (frames.hz, np.sqrt(frames.powers())))
        pitches = np.full(count, float(hz_of(self._instrument.key)))
        sorted_gains = envelope_gains(hz, levels, np.arange(count + 1) * order.shape[1], pitches, ratios)
        gains = np.empty(order.shape)
        np.put_along_axis(gains, order, sorted_gains.reshape(order.shape), 1)
        return gains


def partials_of(times: np.ndarray, frames: Frames, carriers: np.ndarray, instrument: Instrument) -> Breakpoints:
    """Turn frames into partials, given the integrals of their frequencies as (partials, frames), in radians.

    The frames in which a partial is silent, or lies above half the sample rate, are left out.
    """
    hz, phasors = frames.hz.T, frames.phasors.transpose(1, 0, 2)
    amplitudes = np.abs(phasors) * (hz < instrument.model.rate / 2)[..., None]
    sounds = np.pad(amplitudes.any(axis=2), ((0, 0), (1, 1)))
    kept = sounds[:, :-2] | sounds[:, 1:-1] | sounds[:, 2:]
    counts = kept.sum(axis=1)
    return Breakpoints(
        offsets_of(counts[counts > 0]),
        np.broadcast_to(times, kept.shape)[kept],
        hz[kept].astype(np.float32),
        amplitudes[kept].astype(np.float32),
        ((carriers[kept, None] + np.angle(phasors[kept])) % (2 * np.pi)).astype(np.float32),
    )
