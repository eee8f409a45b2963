"""This module holds `denoise`, which runs the chain's stages for hiss, and on request for clicks, rumble and hum."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number
from ..noise.sample import NoiseSample, as_noise_sample
from ..runtime.recording import ArrayRecording, Recording
from .chain import Chain
from .stages import Options, StageName

_MIN_RUMBLE_HZ = 10
_MAX_RUMBLE_HZ = 200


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
    chain = denoise_chain(
        recording,
        as_noise_sample(noise, rate if noise_rate is None else noise_rate),
        reduction_db=reduction_db,
        tonal_only=tonal_only,
        hum=hum,
        clicks=clicks,
        sensitivity=sensitivity,
        rumble=rumble,
    )
    return recording.collect(chain.restored_blocks())


def denoise_chain(
    recording: Recording,
    noise: NoiseSample,
    *,
    reduction_db: float | None,
    tonal_only: bool,
    hum: bool,
    clicks: bool,
    sensitivity: float,
    rumble: float | None,
) -> Chain:
    """Check the arguments of `denoise`, and return the chain that they ask for."""
    if reduction_db is not None:
        reduction_db = check_number("the reduction", reduction_db, 0, unit="dB")
    if sensitivity != 1 and not clicks:
        raise InputError("the sensitivity is to clicks; add --clicks (clicks=True) to mend them")
    chosen: list[StageName] = ["hints", "hum", "hiss"]
    if clicks:
        chosen.append("clicks")
    if rumble is not None:
        rumble = check_number("the rumble filter's frequency", rumble, _MIN_RUMBLE_HZ, _MAX_RUMBLE_HZ, "Hz")
        chosen.append("rumble")
    options = Options(
        tuple(chosen),
        sensitivity=sensitivity,
        rumble_hz=rumble,
        subtract_hum=hum,
        noise=noise,
        reduction_db=reduction_db,
        tonal_only=tonal_only,
    )
    return Chain(recording, options)
