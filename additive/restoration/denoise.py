"""Removing hiss, and on request clicks, rumble and hum."""

from __future__ import annotations

from collections.abc import Generator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, advice, check_number, warn
from ..noise.floor import level_db
from ..noise.measuring import noise_floor
from ..noise.sample import NoiseSample, sample_of
from ..noise.wiener import WienerFilter
from ..runtime.recording import ArrayRecording, Recording, Spooled
from .hints import mention_clipping, mention_wow
from .hum.detection import find_hum
from .hum.removal import is_noticeable, without_hum
from .rumble import without_rumble

if TYPE_CHECKING:
    from .repairing import Repair

DEFAULT_REDUCTION_DB = 25.0  # a little even hiss hides the marks of the filter


def denoise(
    audio: ArrayLike,
    rate: int,
    noise: ArrayLike | None = None,
    *,
    noise_rate: int | None = None,
    reduction_db: float | None = None,
    tonal_only: bool = False,
    hum: bool = False,
    clicks: bool = False,
    sensitivity: float = 1.0,
    rumble: float | None = None,
) -> np.ndarray:
    """Lower the hiss in a recording, with or without a sample of it.

    With no sample, a channel that shows no sign of hiss is left as it is. If none does, a warning says so.

    Args:
        audio: Samples, as (samples,) or (samples, channels), with full scale at 1.
        rate: Their sample rate, in Hz.
        noise: Samples of the noise alone, or a (start, stop) tuple of seconds in `audio` that holds nothing else. By
            default it is estimated from the whole.
        noise_rate: The rate of those samples in Hz, if it is not `rate`.
        reduction_db: How far the noise may be lowered, in dB; 0 leaves it all in. By default 25, or no limit with
            `tonal_only`.
        tonal_only: Whether to play the music's partials, as `analyze(denoise=True)` finds them, instead of filtering.
        hum: Whether to subtract 50 or 60 Hz mains hum too.
        clicks: Whether first to mend clicks and dropouts, as `repair` does.
        sensitivity: To those clicks, from 0.1 to 3.
        rumble: A frequency from 10 to 200 Hz, under which everything is first filtered out.

    Returns:
        The cleaned samples, in the shape of `audio`.

    Example:
        >>> hiss = np.random.default_rng(0).normal(0, 0.01, 16000)
        >>> bool(additive.denoise(hiss, 8000).std() < 0.002)
        True
    """
    recording = ArrayRecording(audio, rate)
    denoiser = Denoiser(
        recording,
        sample_of(noise, rate if noise_rate is None else noise_rate),
        reduction_db=reduction_db,
        tonal_only=tonal_only,
        hum=hum,
        clicks=clicks,
        sensitivity=sensitivity,
        rumble=rumble,
    )
    return recording.collect(clean for _, clean in denoiser.blocks())


class Denoiser:
    """Measures a recording's noise, then cleans it block by block. Afterwards it tells what it took."""

    def __init__(
        self,
        recording: Recording,
        noise: NoiseSample,
        *,
        reduction_db: float | None,
        tonal_only: bool,
        hum: bool,
        clicks: bool = False,
        sensitivity: float = 1.0,
        rumble: float | None = None,
    ) -> None:
        self._input, self._tonal_only = recording, tonal_only
        self._hum_left, self._hiss_left = 0.0, 0.0 if tonal_only else 10 ** (-DEFAULT_REDUCTION_DB / 20)
        if reduction_db is not None:
            self._hum_left = self._hiss_left = 10 ** (-check_number("the reduction", reduction_db, 0, unit="dB") / 20)
        if sensitivity != 1 and not clicks:
            raise InputError("the sensitivity is to clicks; add --clicks (clicks=True) to mend them")
        corner = None if rumble is None else check_number("the rumble filter's frequency", rumble, 10, 200, "Hz")
        mention_clipping(recording)
        mention_wow(recording)
        self.repairs: list[Repair] | None = None
        if clicks:
            from .repairing import Repairing  # only when needed, for a quick start

            repairing = Repairing(recording, sensitivity=sensitivity)
            recording, self.repairs = Spooled(repairing.blocks(), recording), repairing.repairs
        self._humming = self._hissing = recording = without_rumble(recording, corner) if corner else recording
        self.hum = find_hum(recording)
        if self.hum and not hum and not is_noticeable(recording, self.hum):
            self.hum = None
        if hum and self.hum:
            self._hissing = without_hum(recording, self.hum)
        elif hum:
            warn("no 50 or 60 Hz hum was found, so none was removed")
        elif self.hum:
            warn(advice(f"there seems to be {self.hum.mains} Hz mains hum", "hum", "remove it with --hum (hum=True)"))
        # A sample from elsewhere still has its hum and rumble, as the input does.
        self.floor = noise_floor(self._input if isinstance(noise, Recording) else self._hissing, noise)
        self._hiss_taken = self._hum_taken = 0.0

    @property
    def noise_removed_db(self) -> float | None:
        return level_db(self._hiss_taken / (self._input.length * self._input.channels))

    @property
    def hum_removed_db(self) -> float | None:
        return level_db(self._hum_taken / (self._input.length * self._input.channels))

    def blocks(self) -> Generator[tuple[np.ndarray, np.ndarray], None, None]:
        """Yield consecutive (original, cleaned) pairs, each (samples, channels)."""
        if self._tonal_only:
            from ..analysis.pipeline import Analysis  # only when needed, for a quick start
            from ..analysis.settings import Settings

            kept = (block.played for block in Analysis(self._hissing, Settings(), self.floor).resynthesis())
        else:
            kept = WienerFilter(self._hissing, self.floor).blocks()
        start = 0
        for block in kept:
            span, start = (start, start + len(block)), start + len(block)
            read = {stage: stage.read(*span) for stage in {self._input, self._humming, self._hissing}}
            hiss = (1 - self._hiss_left) * (read[self._hissing] - block)
            hum = (1 - self._hum_left) * (read[self._humming] - read[self._hissing])
            self._hiss_taken += np.einsum("ij,ij", hiss, hiss)
            self._hum_taken += np.einsum("ij,ij", hum, hum)
            yield read[self._input], read[self._humming] - hiss - hum
