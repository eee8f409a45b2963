"""`resynth` stretches and transposes a whole recording, with its attacks, its noise and its reverberation."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..runtime.recording import ArrayRecording, Recording, join_blocks
from ..transform.timing import Stretch
from .engine import Vocoder

if TYPE_CHECKING:
    from .looping import LoopVocoder


def resynth(
    audio: ArrayLike,
    rate: int,
    *,
    stretch: Stretch | None = None,
    transpose: float | None = None,
    keep_formants: bool = False,
    loop: bool = False,
) -> np.ndarray:
    """Stretch or transpose a whole sound, with its attacks and noise.

    If no change is asked for, the sound is analysed into partials, and the result is synthesized from those.

    Args:
        audio: Samples, as (samples,) or (samples, channels), with full scale at 1.
        rate: Their sample rate, in Hz.
        stretch: How many times as long to make it, or a map of (seconds before, seconds after) pairs.
        transpose: Semitones, up to 48 either way.
        keep_formants: Whether to leave the spectral envelope where it was when transposing.
        loop: Whether the sound is a loop, whose end must still flow into its start.

    Returns:
        The new samples, laid out like `audio`.

    Example:
        >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(8000) / 8000)
        >>> changed = additive.resynth(tone, 8000, stretch=1.5, transpose=12)
        >>> len(changed), round(np.abs(np.fft.rfft(changed)).argmax() / 1.5)
        (12000, 880)

    References:
        E. S. Ottosen and M. Dörfler, "A Phase Vocoder based on Nonstationary Gabor Frames", IEEE/ACM Transactions on
            Audio, Speech and Language Processing.
        Z. Průša and N. Holighaus, "Phase Vocoder Done Right".
    """
    recording = ArrayRecording(audio, rate)
    if stretch is None and transpose is None and not keep_formants and not loop:
        from ..analysis.pipeline import Analysis  # It is imported only when needed, for a quick start.
        from ..analysis.settings import Settings

        return recording.collect(block.synthesized for block in Analysis(recording, Settings()).resynthesis())
    vocoder = make_vocoder(recording, stretch, transpose, keep_formants, (0, recording.length) if loop else None)
    return recording.layout.restore(join_blocks(vocoder.blocks(), vocoder.length, recording.channels))


def make_vocoder(
    recording: Recording,
    stretch: Stretch | None,
    semitones: float | None,
    keep_formants: bool,
    loop: tuple[int, int] | None,
) -> Vocoder | LoopVocoder:
    """Set up the phase vocoder for a recording. `loop` is the start and stop sample of a loop to keep seamless."""
    vocoder_for = partial(Vocoder, stretch=stretch, semitones=semitones, keep_formants=keep_formants)
    plain = vocoder_for(recording)
    if loop and stretch is None and semitones is None:
        raise InputError("loop needs a stretch or a transposition")
    if not loop or plain.changes_nothing:
        return plain
    from .looping import LoopVocoder

    return LoopVocoder(recording, loop, plain, vocoder_for)
