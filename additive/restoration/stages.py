"""This module gives every stage of restoration the same form. Their order is in `chain.py`.

A stage takes the sound so far, the options, and the chain's state, in which it records what it finds. It returns its
output as a `Recording`, or as a stream of blocks if the output is too slow to compute more than once.

A stage imports its signal processing only when it runs, so that a job starts quickly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ..errors import advice, warn
from ..runtime.blocks import BLOCK, ordered_map, report, spans
from ..runtime.recording import Recording
from .repairs import Repair

if TYPE_CHECKING:
    from ..noise.floor import NoiseFloor
    from ..noise.sample import NoiseSample
    from .clipping.rebuilding import Declipper
    from .hum.detection import Hum
    from .repairing import Repairer
    from .wow.finding import Wow

DEFAULT_REDUCTION_DB = 25.0  # The little even hiss that stays masks the artefacts of the filter.

StageName = Literal["clipping", "hints", "clicks", "gaps", "rumble", "hum", "hiss", "wow"]


class Options(NamedTuple):
    """The stages that a chain runs, and their settings, which mean what they mean in `repair` and `denoise`."""

    stages: tuple[StageName, ...]  # Their order here has no effect.
    gaps: tuple[tuple[float, float], ...] = ()
    sensitivity: float = 1.0
    rumble_hz: float | None = None
    subtract_hum: bool = False  # Without it, the hum stage only warns of hum.
    noise: NoiseSample = None
    reduction_db: float | None = None
    tonal_only: bool = False
    wow_reference_hz: float | None = None
    wow_is_corrected_later: bool = False  # If another chain will correct the speed, this one does not warn of wow.


@dataclass
class ChainState:
    """The input of a chain, and what its stages have found. A stage that has not run leaves its defaults."""

    input: Recording
    declipper: Declipper | None = None
    repairer: Repairer | None = None
    hum: Hum | None = None
    before_hum: Recording | None = None  # This is the input of the hum stage.
    floor: NoiseFloor | None = None
    hiss_energy: float = 0.0  # This is the sum of the squares of the removed hiss.
    hum_energy: float = 0.0  # This is the sum of the squares of the removed hum.
    wow: Wow | None = None
    before_wow: Recording | None = None  # This is the input of the wow stage.

    @property
    def repairs(self) -> list[Repair]:
        """Return the gaps, dropouts, clicks and clipped passages that have been repaired."""
        repairs = list(self.repairer.repairs) if self.repairer else []
        if self.declipper:
            for channel, passages in enumerate(self.declipper.passages):
                repairs += [Repair("clipping", start, stop, channel) for start, stop in passages]
        return repairs


StageOutput = Recording | Iterator[np.ndarray]
Stage = Callable[[Recording, Options, ChainState], StageOutput]


def rebuild_peaks(sound: Recording, options: Options, state: ChainState) -> StageOutput:
    """Find the levels at which the sound was clipped, and rebuild the peaks beyond them."""
    from .clipping.rebuilding import Declipper

    state.declipper = Declipper(sound)
    return state.declipper.blocks() if any(state.declipper.rails) else sound


def warn_of_other_damage(sound: Recording, options: Options, state: ChainState) -> StageOutput:
    """Warn of clipping or wow that this chain will not repair. The sound does not change."""
    from .hints import warn_of_clipping, warn_of_wow

    if "clipping" not in options.stages:
        warn_of_clipping(sound)
    if "wow" not in options.stages and not options.wow_is_corrected_later:
        warn_of_wow(sound)
    return sound


def remove_clicks(sound: Recording, options: Options, state: ChainState) -> StageOutput:
    """Fill the digital dropouts, together with any gaps in the options, and then remove the clicks."""
    from .repairing import Repairer

    state.repairer = Repairer(sound, gaps=options.gaps, sensitivity=options.sensitivity)
    return state.repairer.blocks()


def fill_gaps(sound: Recording, options: Options, state: ChainState) -> StageOutput:
    """Fill the gaps in the options, without looking for clicks or dropouts."""
    from .repairing import Repairer

    state.repairer = Repairer(sound, clicks=False, gaps=options.gaps)
    return state.repairer.blocks()


def remove_rumble(sound: Recording, options: Options, state: ChainState) -> StageOutput:
    """Filter out everything under `options.rumble_hz`."""
    from .rumble import high_pass

    assert options.rumble_hz is not None
    return high_pass(sound, options.rumble_hz)


def remove_hum(sound: Recording, options: Options, state: ChainState) -> StageOutput:
    """Look for mains hum. Subtract it if the options say so, and otherwise warn of it if it is noticeable."""
    from .hum.detection import find_hum
    from .hum.removal import is_noticeable, subtract_hum

    state.before_hum = sound
    hum = find_hum(sound)
    if options.subtract_hum:
        if hum and (without_hum := subtract_hum(sound, hum)):
            state.hum = hum
            return without_hum
        warn("no 50 or 60 Hz hum was found, so none was removed")
    elif hum and is_noticeable(sound, hum):
        state.hum = hum
        warn(advice(f"there seems to be {hum.mains_hz} Hz mains hum", "hum", "remove it with --hum (hum=True)"))
    return sound


def remove_hiss(sound: Recording, options: Options, state: ChainState) -> StageOutput:
    """Measure the noise floor, and lower the noise by a Wiener filter or by playing only the partials."""
    from ..noise.measuring import measure_noise_floor
    from ..noise.wiener import WienerFilter

    if isinstance(options.noise, Recording):
        # The floor comes from a separate recording of the noise, which still has its hum and rumble. That is compared
        # with the chain's input, which has them too, or they would cause a warning that the sample holds music.
        state.floor = measure_noise_floor(state.input, options.noise)
    else:
        state.floor = measure_noise_floor(sound, options.noise)
    if options.tonal_only:
        from ..analysis.pipeline import Analysis
        from ..analysis.settings import Settings

        clean_blocks = (block.synthesized for block in Analysis(sound, Settings(), state.floor).resynthesis())
    else:
        clean_blocks = WienerFilter(sound, state.floor).blocks()
    return _limit_reduction(sound, clean_blocks, options, state)


def _limit_reduction(
    sound: Recording, clean_blocks: Iterator[np.ndarray], options: Options, state: ChainState
) -> Iterator[np.ndarray]:
    """Yield blocks in which the hiss and the hum are lowered by only `options.reduction_db`.

    `sound` has hiss but no hum, and `clean_blocks` have neither. The energy that is removed is added up in `state`.
    """
    if options.reduction_db is None:
        hiss_gain = 0.0 if options.tonal_only else 10 ** (-DEFAULT_REDUCTION_DB / 20)
        hum_gain = 0.0
    else:
        hiss_gain = hum_gain = 10 ** (-options.reduction_db / 20)
    before_hum = state.before_hum or sound
    start = 0
    for clean in clean_blocks:
        stop = start + len(clean)
        with_hiss = sound.read(start, stop)
        with_hiss_and_hum = with_hiss if before_hum is sound else before_hum.read(start, stop)
        removed_hiss = (1 - hiss_gain) * (with_hiss - clean)
        removed_hum = (1 - hum_gain) * (with_hiss_and_hum - with_hiss)
        state.hiss_energy += np.einsum("ij,ij", removed_hiss, removed_hiss)
        state.hum_energy += np.einsum("ij,ij", removed_hum, removed_hum)
        yield with_hiss_and_hum - removed_hiss - removed_hum
        start = stop


def correct_wow(sound: Recording, options: Options, state: ChainState) -> StageOutput:
    """Measure the speed, and resample the sound to a steady speed if there is evidence that it wavers."""
    from .wow.finding import find_wow
    from .wow.steadying import correct_speed

    state.before_wow = sound
    state.wow = find_wow(sound, options.wow_reference_hz)
    steady = correct_speed(sound, state.wow.curve) if state.wow.curve.any() else sound

    def read_on_threads() -> Iterator[np.ndarray]:
        block_spans = spans(sound.length, BLOCK)
        blocks = ordered_map(lambda span: steady.read(*span), block_spans)
        for (_, stop), block in zip(block_spans, blocks, strict=True):
            report("steadying", stop, sound.length)
            yield block

    return read_on_threads()
