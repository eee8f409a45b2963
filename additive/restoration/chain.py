"""The chain that runs the stages of restoration, and the public function `repair`.

Each stage works on the output of the one before it, in the order of `STAGES`:

1. Clipping is rebuilt first, or the corners of the clipped peaks would be taken for clicks.
2. Hints warn of clipping or wow that will not be repaired. They do not change the sound.
3. Clicks and dropouts are removed before any filter, because a filter would spread them.
4. Gaps that the user names are filled.
5. Rumble is filtered out.
6. Hum is subtracted.
7. Hiss is lowered, by the noise floor that is left without the rumble and the hum.
8. Wow is corrected last, because resampling moves every sample and would spread the clicks.

`repair`, `denoise`, their file jobs and the editor all run a `Chain`. They differ only in the stages that they choose.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import check_number, warn
from ..runtime.blocks import BLOCK, spans
from ..runtime.recording import ArrayRecording, Recording, Spooled
from . import stages
from .stages import ChainState, Options, Stage, StageName, StageOutput
from .wow.finding import MIN_SECONDS, Wow

STAGES: dict[StageName, Stage] = {
    "clipping": stages.rebuild_peaks,
    "hints": stages.warn_of_other_damage,
    "clicks": stages.remove_clicks,
    "gaps": stages.fill_gaps,
    "rumble": stages.remove_rumble,
    "hum": stages.remove_hum,
    "hiss": stages.remove_hiss,
    "wow": stages.correct_wow,
}

_MIN_REFERENCE_HZ = 20
_MAX_REFERENCE_SHARE = 0.49  # A reference tone must lie under this share of the sample rate.


class Block(NamedTuple):
    """A block of a chain's output. Both arrays have the shape (samples, channels)."""

    restored: np.ndarray
    removed: np.ndarray  # This is the input minus the restored sound, taken before the speed is corrected.


class Chain:
    """One run of the chosen stages over a recording.

    Creating it makes the stages' measurements. The last stage does its filtering while the blocks are read, which can
    be done only once. After the last block, `state` holds all that was found and repaired.
    """

    def __init__(self, recording: Recording, options: Options) -> None:
        self.state = ChainState(recording)
        sound: StageOutput = recording
        for name, stage in STAGES.items():
            if name in options.stages:
                # A stage needs random access to its input, so a stream of blocks is first written to a temporary file.
                readable = sound if isinstance(sound, Recording) else Spooled(sound, recording)
                sound = stage(readable, options, self.state)
        self._output = sound

    def restored_blocks(self) -> Iterator[np.ndarray]:
        """Return the restored sound as consecutive blocks of shape (samples, channels)."""
        output = self._output
        if isinstance(output, Recording):
            return (np.asarray(output.read(*span), float) for span in spans(output.length, BLOCK))
        return output

    def blocks(self) -> Iterator[Block]:
        """Yield consecutive blocks of the restored sound, each with what was removed from it."""
        start, before_wow = 0, self.state.before_wow
        for restored in self.restored_blocks():
            stop = start + len(restored)
            at_recorded_speed = restored if before_wow is None else before_wow.read(start, stop)
            yield Block(restored, self.state.input.read(start, stop) - at_recorded_speed)
            start = stop


def repair(
    audio: ArrayLike,
    rate: int,
    *,
    clicks: bool = True,
    gaps: Iterable[tuple[float, float]] = (),
    sensitivity: float = 1.0,
    clipping: bool = False,
    wow: bool = False,
    wow_reference: float | None = None,
) -> np.ndarray:
    """Mend clicks, crackle, digital dropouts and the given gaps, and on request clipping and wow.

    Unless there is wow to steady, all other samples stay as they are. If clipping or wow is asked for and not found, a
    warning says so.

    Args:
        audio: Samples, as (samples,) or (samples, channels), with full scale at 1.
        rate: Their sample rate, in Hz.
        clicks: Whether to find clicks and dropouts.
        gaps: (start, stop) pairs of seconds to fill from both sides, each up to a second long.
        sensitivity: From 0.1 to 3. More takes fainter clicks, and in the end some of the music.
        clipping: Whether to rebuild clipped peaks. They may pass full scale.
        wow: Whether to steady a wavering speed. The length stays.
        wow_reference: The frequency in Hz of a steady tone that was recorded with the sound. It implies `wow`.

    Returns:
        The mended samples, in the shape of `audio`.

    Example:
        >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(8000) / 8000)
        >>> clicked = tone + np.eye(1, 8000, 4000)[0]
        >>> bool(np.abs(additive.repair(clicked, 8000) - tone).max() < 0.01)
        True

    References:
        O. Mokrý and P. Rajmic, "On the Use of Autoregressive Methods for Audio Inpainting", arXiv:2403.04433.
    """
    recording = ArrayRecording(audio, rate)
    chain = repair_chain(
        recording,
        clicks=clicks,
        gaps=gaps,
        sensitivity=sensitivity,
        clipping=clipping,
        wow=wow,
        wow_reference=wow_reference,
    )
    restored = recording.collect(chain.restored_blocks())
    if chain.state.declipper and not any(chain.state.declipper.rails):
        warn("no clipping was found, so no peaks were rebuilt")
    if chain.state.wow and chain.state.wow.verdict == "steady":
        warn("no wow was found, so the speed was left as it is")
    return restored


def repair_chain(
    recording: Recording,
    *,
    clicks: bool,
    gaps: Iterable[tuple[float, float]],
    sensitivity: float,
    clipping: bool,
    wow: bool,
    wow_reference: float | None,
) -> Chain:
    """Check the arguments of `repair`, and return the chain that they ask for."""
    from .repairing import check_repairs  # It is imported only when needed, for a quick start.

    gaps = tuple(check_repairs(recording, gaps, sensitivity))
    if wow_reference is not None:
        highest_hz = _MAX_REFERENCE_SHARE * recording.rate
        check_number("the reference tone", wow_reference, _MIN_REFERENCE_HZ, highest_hz, "Hz")
    chosen: list[StageName] = ["hints"]
    if clipping:
        chosen.append("clipping")
    if clicks:
        chosen.append("clicks")  # This stage fills the gaps too, in the same pass.
    elif gaps:
        chosen.append("gaps")
    if wow or wow_reference is not None:
        chosen.append("wow")
    options = Options(tuple(chosen), gaps=gaps, sensitivity=sensitivity, wow_reference_hz=wow_reference)
    chain = Chain(recording, options)
    if chain.state.wow:
        _warn_of_missing_evidence(chain.state.wow, wow_reference)
    return chain


def _warn_of_missing_evidence(wow: Wow, reference_hz: float | None) -> None:
    """Warn if the user's reference tone was not found, or if the speed could not be measured at all."""
    if reference_hz is not None and wow.reference_hz is None:
        warn(f"no clear tone was found within 2% of {reference_hz:g} Hz, so only the music could show the speed")
    if wow.verdict == "too little evidence":
        warn(
            "cannot tell whether there is wow, so the speed was left as it is. There is too little evidence: it takes "
            f"{MIN_SECONDS} s or more of held notes that sound together, or of a steady tone, which you can name with "
            "--wow-reference (wow_reference=)"
        )
