"""This module moves a model along a time map, and holds moments of it."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, warn
from ..model import Model
from ..model.breakpoints import MAX_SECONDS, Breakpoints
from ..model.model import AppliedStretch
from ..model.sampling import SPARSE_HOP_SECONDS, with_breakpoints_at
from ..model.transient import Transient, decode_transient
from .noise import settle_noise, stretch_noise
from .phase_adjustment import adjust_compact_phases, adjust_phases
from .timing import PRESERVED_BEFORE_SECONDS, Holds, Stretch, TimeMap, split_holds

# This much after a transient's start is not stretched. It covers the transient, and the frame in which the noise part
# takes over.
_PRESERVED_SECONDS = 0.05
# A transient whose energy is centred later than this share of its length has been reversed.
_MAX_FORWARD_CENTROID = 0.6
# To hold a moment is to stretch this much of the sound. Nothing changes audibly within it, yet the phases at its two
# ends still give each partial's frequency.
_HELD_SECONDS = 0.001


def stretch(model: Model, factor: Stretch) -> Model:
    """Move every time of a model along a time map. Around a transient, partials and noise are not stretched."""
    time_map, holds = split_holds(factor)
    if (holds.times > model.duration + _HELD_SECONDS).any():
        warn(f"the sound ends at {model.duration:.3f} s, so there is nothing to hold at {holds.times.max():g} s")
    model, preserving_map = stretch_along(model, time_map)
    return _hold(model, holds._replace(times=preserving_map.forward(holds.times))) if len(holds.times) else model


def stretch_along(model: Model, time_map: TimeMap) -> tuple[Model, TimeMap]:
    """Return the stretched model, and the map that its partials followed. That differs around the transients."""
    if time_map.changes_nothing:
        return model, time_map
    preserving_map = _preserving_transients(time_map, model)
    return _move(model, time_map, preserving_map, shares_frames=not model.compact), preserving_map


def _attack_of(transient: Transient) -> tuple[float, bool]:
    """Return the time of a transient's sharp edge, and whether that is its end, as it is in a reversed sound."""
    powers = np.square(decode_transient(transient), dtype=float).sum(axis=0)
    is_reversed = bool(powers @ np.linspace(0, 1, len(powers)) > _MAX_FORWARD_CENTROID * powers.sum())
    return transient.time + is_reversed * transient.duration, is_reversed


def _preserving_transients(time_map: TimeMap, model: Model) -> TimeMap:
    """Return the map, changed so that it does not stretch the sound around any of the model's transients."""
    attacks = dict(sorted(map(_attack_of, model.transients)))
    is_reversed = np.array(list(attacks.values()), bool)
    return time_map.unstretched_around(
        np.array(list(attacks)),
        strengths=1.0,
        seconds_before=np.where(is_reversed, _PRESERVED_SECONDS, PRESERVED_BEFORE_SECONDS),
        seconds_after=np.where(is_reversed, PRESERVED_BEFORE_SECONDS, _PRESERVED_SECONDS),
        bounds=(0, max([model.duration, *attacks])),
    )


def _hold(model: Model, holds: Holds) -> Model:
    """Stop the sound at some times. A transient that has begun plays on, and any later one waits."""
    stops = np.maximum(holds.times, _HELD_SECONDS)
    corners = np.unique([0, *(stops - _HELD_SECONDS), *stops])
    delays = np.clip((corners[:, None] - stops) / _HELD_SECONDS + 1, 0, 1) @ holds.seconds
    time_map = TimeMap.through(np.column_stack([corners, corners + delays]))
    points = with_breakpoints_at(model.breakpoints, corners)
    prepared = replace(model, breakpoints=points, noise=model.noise and settle_noise(model.noise, corners[1:]))
    return _move(prepared, time_map, time_map, shares_frames=False)


def _move(model: Model, time_map: TimeMap, preserving_map: TimeMap, *, shares_frames: bool) -> Model:
    """Move the end and the transients along `time_map`, and the partials and the noise along `preserving_map`."""
    # A long hop would cut the map's corners.
    points = with_breakpoints_at(model.breakpoints, time_map.input_times, min_hop=SPARSE_HOP_SECONDS)
    duration = time_map.output_time(model.duration)
    if max(duration, np.abs(preserving_map.forward(points.times)).max(initial=0)) > MAX_SECONDS:
        raise InputError(f"the stretched model would last over {MAX_SECONDS / 3600:g} hours; stretch it less")
    # The stretch is recorded, so that the cue points and loops of the original audio file can be moved to match.
    stretches = model.stretches
    if not time_map.changes_nothing:
        stretches = (*stretches, AppliedStretch(time_map.input_times, time_map.output_times))
    return replace(
        model,
        length=round(duration * model.rate),
        breakpoints=_move_partials(points, preserving_map, shares_frames),
        noise=model.noise and stretch_noise(model.noise, preserving_map),
        transients=tuple(_move_transient(transient, time_map) for transient in model.transients),
        stretches=stretches,
    )


def _move_partials(points: Breakpoints, time_map: TimeMap, shares_frames: bool) -> Breakpoints:
    """Return the partials at their new times, with the phases that keep their frequencies."""
    times = time_map.forward(points.times)
    old_hops, new_hops = np.diff(points.times, prepend=0), np.diff(times, prepend=0)
    ratios = np.divide(new_hops, old_hops, np.ones(len(old_hops)), where=old_hops > 0)
    phases = adjust_phases(points, ratios) if shares_frames else adjust_compact_phases(points, ratios, time_map.forward)
    return points._replace(times=times, phases=phases)


def _move_transient(transient: Transient, time_map: TimeMap) -> Transient:
    """Return a transient with its sharp edge at its new time."""
    attack, _ = _attack_of(transient)
    return replace(transient, time=time_map.output_time(attack) - (attack - transient.time))
