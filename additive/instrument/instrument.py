"""This module makes an instrument of a model that holds one note."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..model import Model, Note
from ..model.breakpoints import Breakpoints
from ..model.noise_bands import powers_at
from ..model.phases import integrated_phases, with_phases
from ..model.pitch_units import midi_of
from ..model.sampling import sample_partials
from ..model.transient import Transient
from ..transform.outline import harmonic_chains, onset_of
from .endings import released, ringing_on
from .frames import Frames, frame_at, times_of
from .loop import Loop, find_loop, is_struck
from .single_note import ADVICE, find_single_note

_MAX_SECONDS = 60.0
_MAX_PARTIALS = 160  # The strongest are played. A compact model of one note seldom has more.
_MAX_LEAD_SECONDS = 0.25  # Its sound may start this long before its pitch does.


@dataclass(frozen=True, eq=False)
class Instrument:
    """One note, ready to be played at any pitch and for any length.

    Attributes:
        model: The model that it was made of, which gives the rate, the channels and the noise's bands.
        key: Its pitch, as a fractional MIDI note number.
        frames: Its sound, from its start until it is silent.
        transients: Those of its attack, with their times counted from its start.
        loop: The frames that are repeated, or None if it decays by itself.
    """

    model: Model
    key: float
    frames: Frames
    transients: tuple[Transient, ...]
    loop: Loop | None

    @classmethod
    def of(cls, model: Model, struck: bool | None = None) -> "Instrument":
        """Make an instrument of a model, or raise InputError if it holds no single clear note.

        `struck` says whether the note decays or is held. By default, its level decides.
        """
        if model.duration > _MAX_SECONDS:
            raise InputError(f"the model lasts over {_MAX_SECONDS:g} s, which is too long for one note; {ADVICE}")
        points = with_phases(model.breakpoints)
        note, harmonics = find_single_note(model)
        start = max(onset_of(model), note.start - _MAX_LEAD_SECONDS)
        times = start + times_of(np.arange(frame_at(model.duration - start) + 1))
        noise_powers = powers_at(model.noise, times) if model.noise else np.zeros((len(times), model.channels, 0))
        frames = Frames(*_tabulate(points, _chains(points, harmonics), times, note), noise_powers)
        loop = None if (is_struck(frames) if struck is None else struck) else find_loop(frames)
        transients = [replace(each, time=each.time - start) for each in model.transients]
        attack = tuple(each for each in transients if 0 <= each.time < _MAX_LEAD_SECONDS)
        frames = released(frames) if loop else ringing_on(frames)
        loop = loop and loop._replace(release=min(loop.release, len(frames.hz) - 1))
        return cls(model, _key_of(note, start, loop), frames, attack, loop)


def _chains(points: Breakpoints, harmonics: np.ndarray) -> list[list[int]]:
    """Return the strongest harmonics, each with its pieces joined, and the strongest other partials."""
    chains = list(harmonic_chains(points, harmonics).values())
    others = np.setdiff1d(np.arange(len(harmonics)), [partial for chain in chains for partial in chain])
    energies = points.per_partial(points.energies())
    chains += [[partial] for partial in others.tolist()]
    return sorted(chains, key=lambda chain: -energies[chain].sum())[:_MAX_PARTIALS]


def _tabulate(
    points: Breakpoints, chains: list[list[int]], times: np.ndarray, note: Note
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `hz` and the `phasors` of `Frames`, with a column for each chain."""
    pitches = np.interp(times, note.times, note.frequencies)
    hz = np.tile(pitches[:, None], len(chains))
    phasors = np.zeros((*hz.shape, points.amplitudes.shape[1]), complex)
    for column, chain in enumerate(chains):
        partials = points.select_partials(np.array(chain))
        sampled = sample_partials(partials, times)
        if not len(frames := sampled.frames):
            continue
        # While a partial is silent, it keeps its place among the harmonics.
        hz[:, column] *= np.interp(times, times[frames], _true_frequencies(partials, times) / pitches[frames])
        carrier = integrated_phases(times, hz[:, column])[frames, None]
        phasors[frames, column] = sampled.amplitudes * np.exp(1j * (sampled.phases - carrier))
    return hz, phasors


def _true_frequencies(partials: Breakpoints, times: np.ndarray) -> np.ndarray:
    """Return the slope of the partials' phases in Hz, for each entry of `sample_partials` at these times.

    It differs a little from their stated frequencies, and only it keeps the harmonics of a long note in step.
    """
    sampled = sample_partials(partials, times)
    at, hz = times[sampled.frames], sampled.frequencies
    is_hop = (np.diff(sampled.partials) == 0) & (np.diff(at) > 0)
    drifts = np.diff(sampled.phases, axis=0) - np.diff(integrated_phases(at, hz))[:, None]
    shared_drifts = np.angle(np.sum(sampled.amplitudes[1:] * sampled.amplitudes[:-1] * np.exp(1j * drifts), axis=1))
    # Each frame takes the mean error of the hops on its two sides.
    radians, seconds = (np.pad(values * is_hop, 1) for values in (shared_drifts, np.diff(at)))
    return np.maximum(hz + (radians[1:] + radians[:-1]) / (2 * np.pi * (seconds[1:] + seconds[:-1]) + 1e-300), 0)


def _key_of(note: Note, start: float, loop: Loop | None) -> float:
    """Return the key at which the instrument sounds. A long note is mostly its loop, so that decides."""
    if loop is None:
        return float(midi_of(note.pitch))
    looped = start + times_of(np.arange(loop.start, loop.stop))
    return float(np.interp(looped, note.times, midi_of(note.frequencies)).mean())
