"""A sound's outline is its level, its pitch and its attacks. Morphing and playing both start from it."""

from typing import NamedTuple

import numpy as np

from ..grouping.followers import harmonic_numbers
from ..grouping.harmonics import harmonics_of
from ..model import Model, Note
from ..model.breakpoints import Breakpoints
from ..model.noise_bands import powers_at
from ..model.note import peak_power
from ..model.sampling import sample_partials, sampling_times
from ..runtime.blocks import spans

_BLOCK_FRAMES = 4096
_ONSET_POWER_RATIO = 1e-3  # A sound starts when it first comes within 30 dB of its peak.
_ONSET_STEP_SECONDS = 0.001
_MIN_ATTACK_SPACING_SECONDS = 0.08  # A transient and a note's start that lie closer are one attack.
# A sound is one voice if this many harmonics of one pitch at a time hold this share of its partials' energy.
_COUNTED_HARMONICS = 60
_MIN_HARMONIC_SHARE = 0.75
_MAX_HARMONIC_ERROR = 0.025  # A harmonic lies within this share of its frequency from its place.


class Voice(NamedTuple):
    """The pitch of a sound that has one note at a time."""

    times: np.ndarray
    pitches: np.ndarray  # in Hz, held through rests
    harmonics: np.ndarray  # each partial's harmonic number, or 0


def partial_powers(points: Breakpoints, times: np.ndarray) -> np.ndarray:
    """Return the summed power of the partials at rising `times`, as a mean square over the channels."""
    powers, starts, ends = np.zeros(len(times)), points.starts(), points.ends()
    for start, stop in spans(len(times), _BLOCK_FRAMES):
        sounding = np.flatnonzero((starts <= times[stop - 1]) & (ends >= times[start]))
        sampled = sample_partials(points.select_partials(sounding), times[start:stop])
        powers[start:stop] = np.bincount(sampled.frames, np.mean(sampled.amplitudes**2, axis=1) / 2, stop - start)
    return powers


def total_powers(model: Model, times: np.ndarray) -> np.ndarray:
    """Return the power of a model's partials and noise at rising `times`."""
    noise_powers = powers_at(model.noise, times).sum(axis=2).mean(axis=1) if model.noise else 0
    return partial_powers(model.breakpoints, times) + noise_powers


def onset_of(model: Model) -> float:
    """Return the time at which a sound starts, after any silence or faint background."""
    times = np.linspace(0, model.duration, round(model.duration / (10 * _ONSET_STEP_SECONDS)) + 2)
    powers, tonal_powers = total_powers(model, times), partial_powers(model.breakpoints, times)
    if is_tonal := tonal_powers.sum() > powers.sum() / 2:  # Then any noise before the partials is hiss.
        powers = tonal_powers
    threshold = _ONSET_POWER_RATIO * powers.max()
    rough = times[np.argmax(powers > threshold)]
    times = np.maximum(rough + _ONSET_STEP_SECONDS * np.arange(-10, 1), 0)
    powers = partial_powers(model.breakpoints, times) if is_tonal else total_powers(model, times)
    onset = float(times[np.argmax(powers > threshold)])
    near = [each.time for each in model.transients if abs(each.time - onset) < _MIN_ATTACK_SPACING_SECONDS]
    return max(near[0], 0.0) if near else onset


def attacks_of(model: Model, notes: list[Note]) -> np.ndarray:
    """Return the rising times of a sound's onset, and of its later transients and starts of notes."""
    exact_times = np.array([transient.time for transient in model.transients])
    note_starts = [
        note.start for note in notes if not (np.abs(exact_times - note.start) < _MIN_ATTACK_SPACING_SECONDS).any()
    ]
    attacks = [onset_of(model)]
    for time in sorted([*exact_times, *note_starts]):
        if attacks[-1] + _MIN_ATTACK_SPACING_SECONDS < time < model.duration - _MIN_ATTACK_SPACING_SECONDS:
            attacks.append(time)
    return np.array(attacks)


def voice_of(points: Breakpoints, notes: list[Note]) -> Voice | None:
    """Return the pitch of a sound with these notes, or None if it is a chord, a bell, or has no pitch."""
    if not notes:
        return None
    times = sampling_times(points)
    pitches, amplitudes = harmonics_of(points, times, _COUNTED_HARMONICS, notes)
    if np.sum(amplitudes**2) / 2 <= _MIN_HARMONIC_SHARE * partial_powers(points, times).sum():
        return None
    # Each pitch holds through the rest after it, where its echo may still sound.
    pitches = pitches[np.maximum.accumulate(np.where(pitches > 0, np.arange(len(times)), np.argmax(pitches > 0)))]
    inharmonicity = max(notes, key=peak_power).inharmonicity
    return Voice(times, pitches, harmonic_numbers(points, times, pitches, inharmonicity, _MAX_HARMONIC_ERROR))


def harmonic_chains(points: Breakpoints, harmonics: np.ndarray) -> dict[int, list[int]]:
    """Return, for each harmonic number, the partials that carry it one after another. Of two at once, the stronger."""
    starts, ends = points.starts(), points.ends()
    chains: dict[int, list[int]] = {}
    for partial in np.argsort(-points.per_partial(points.energies()), kind="stable").tolist():
        if harmonics[partial]:
            chain = chains.setdefault(int(harmonics[partial]), [])
            if not ((starts[chain] < ends[partial]) & (ends[chain] > starts[partial])).any():
                chain.append(partial)
    return {number: sorted(chain, key=starts.__getitem__) for number, chain in sorted(chains.items())}
