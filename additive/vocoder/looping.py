"""This module stretches a sound whose loop must stay seamless.

The sound is stretched as a sampler plays it, with the loop's start following its end. At the seam, each partial is then
out of phase by an angle of its own. A phase ramp over the loop's last seconds removes that angle, so that a short
crossfade at the seam cancels nothing.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

from ..dsp.fades import fade_in
from ..dsp.stft import Stft, size_near
from ..runtime.blocks import BLOCK, spans
from ..runtime.recording import Recording, Spooled
from .engine import Vocoder

# The phases on the two sides of the seam are measured with a window of at most this length.
_PHASE_WINDOW_SECONDS = 0.186
# The window is shortened until about this many fit into the loop.
_MIN_WINDOWS_PER_LOOP = 3
_PHASE_RAMP_SECONDS = 2.0
_CROSSFADE_SECONDS = 0.02
# The crossfade from the loop into the release is shorter than the one at the seam, by this factor.
_RELEASE_CROSSFADE_DIVISOR = 4
# This much of the loop's start is stretched again after its end. It covers two windows, and the vocoder's own context.
_CONTEXT_SECONDS = 0.5
# A phase ramp would put a loop shorter than this out of tune. Such a loop is instead made a whole number of repetitions
# long, where a repetition is one pass through the original loop at its new pitch.
_SHORT_LOOP_SECONDS = 0.25
# That is done only if one repetition lasts less than this, since the loop can grow to the length of a repetition.
_MAX_REPETITION_SECONDS = 2 * _SHORT_LOOP_SECONDS
# A loop is made at least this long, so that rounding it to whole samples detunes it little.
_MIN_LOOP_SECONDS = 0.05
# Peaks are found in the magnitude of the cross-spectrum between the two sides of the seam. A bin is a peak if it is the
# highest of _PEAK_BINS, and is over _MIN_PEAK_TO_MEDIAN times the median of the _MEDIAN_BINS around it.
_PEAK_BINS = 5
_MEDIAN_BINS = 41
_MIN_PEAK_TO_MEDIAN = 25.0
# This many bins on each side of a peak are rotated with it.
_LOBE_BINS = 4
# `_match_phases` needs this many windows of sound past the seam. It measures the phases in the first. The second keeps
# the end of its STFT, which is not exact, away from the seam.
_WINDOWS_PAST_SEAM = 2


class _Unrolled(Recording):
    """A recording that plays up to the end of a loop, and then repeats the loop.

    If the loop starts at the first sample, it is also repeated before that sample.
    """

    def __init__(self, source: Recording, start: int, stop: int, length: int) -> None:
        self.rate, self.channels, self.layout, self.length = source.rate, source.channels, source.layout, length
        self._source, self._loop_start, self._loop_stop = source, start, stop

    def read(self, start: int, stop: int) -> np.ndarray:
        # The base class gives silence outside the recording. A loop that starts at sample 0 must repeat there instead.
        return super().read(start, stop) if self._loop_start else self._read_inside(start, stop)

    def _read_inside(self, start: int, stop: int) -> np.ndarray:
        """Read samples, taking every position outside the lead-in modulo the length of the loop."""
        positions = np.arange(start, stop)
        in_lead_in = (positions >= 0) & (positions < self._loop_start)
        in_loop = self._loop_start + (positions - self._loop_start) % (self._loop_stop - self._loop_start)
        positions = np.where(in_lead_in, positions, in_loop)
        runs = np.split(positions, 1 + np.flatnonzero(np.diff(positions) != 1))
        return np.concatenate([self._source.read(int(run[0]), int(run[-1]) + 1) for run in runs])


class LoopVocoder:
    """A phase vocoder that keeps a recording's loop seamless. It is used in the same way as `Vocoder`.

    The output has three parts: the lead-in, the loop, and the release that follows the loop.

    Args:
        recording: The input.
        loop: The start and stop of the loop in the input, in samples.
        plain: The vocoder that ignores the loop, which is `vocoder_for(recording)`.
        vocoder_for: A function that sets up a `Vocoder` for any recording, with the wanted stretch and transposition.
    """

    def __init__(
        self, recording: Recording, loop: tuple[int, int], plain: Vocoder, vocoder_for: Callable[[Recording], Vocoder]
    ):
        self._recording, self._input_loop, self._vocoder_for = recording, loop, vocoder_for
        self._plain, self.time_map = plain, plain.time_map
        rate = recording.rate
        # In `plain`, the loop runs from `_loop_start` to `_plain_loop_stop`. In the output it runs to `_loop_stop`,
        # which differs only for a short loop.
        self._loop_start, self._plain_loop_stop = (round(plain.output_time(sample / rate) * rate) for sample in loop)
        repetition = (loop[1] - loop[0]) / plain.ratio
        self._loop_stop = self._loop_start + _loop_length(self._plain_loop_stop - self._loop_start, repetition, rate)
        self.length = self._loop_stop + max(plain.length - self._plain_loop_stop, 0)

    def output_time(self, time: float) -> float:
        """Return the time in the output, in seconds, to which a `time` in the input moves."""
        rate = self._recording.rate
        if round(time * rate) < self._input_loop[1]:
            return min(self._plain.output_time(time), self._loop_stop / rate)
        return (round(self._plain.output_time(time) * rate) - self._plain_loop_stop + self._loop_stop) / rate

    def blocks(self) -> Iterator[np.ndarray]:
        """Yield the new sound as consecutive (samples, channels) blocks."""
        rate, start, stop = self._recording.rate, self._loop_start, self._loop_stop
        sound = self._stretch_unrolled()
        size = size_near(min(_PHASE_WINDOW_SECONDS, (stop - start) / rate / _MIN_WINDOWS_PER_LOOP), rate)
        fade = round(_CROSSFADE_SECONDS * rate)

        ramp_start = max(start + fade, stop - round(_PHASE_RAMP_SECONDS * rate))
        seam = stop - ramp_start
        around_seam = sound.read(ramp_start, stop + _WINDOWS_PAST_SEAM * size)
        ramped = _match_phases(around_seam, target=sound.read(start, start + size), seam=seam)
        loop_end, past_the_seam = ramped[:seam], ramped[seam:]
        loop_beginning = sound.read(start, start + fade)
        if start >= fade:  # The loop's end can fade into the sound that leads into the loop.
            loop_end[-fade:] = _crossfade(loop_end[-fade:], sound.read(start - fade, start))
        else:
            loop_beginning = _crossfade(past_the_seam[:fade], loop_beginning)

        yield from _read_blocks(sound, 0, start)
        yield loop_beginning
        yield from _read_blocks(sound, start + fade, ramp_start)
        yield loop_end
        if self.length > stop:
            yield from self._release_blocks(loop_end[-size:], loop_beginning[: fade // _RELEASE_CROSSFADE_DIVISOR])

    def _stretch_unrolled(self) -> Recording:
        """Return the stretched sound with its loop repeated, to a little past the seam."""
        rate = self._recording.rate
        context = round(_CONTEXT_SECONDS * rate)
        input_length = int(self.time_map.backward(np.array((self._loop_stop + context) / rate)) * rate) + context
        start, stop = self._input_loop
        return self._render(self._vocoder_for(_Unrolled(self._recording, start, stop, max(input_length, stop))))

    def _release_blocks(self, loop_end: np.ndarray, loop_beginning: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the sound after the loop, with its phases ramped so that it continues from `loop_end`.

        `_match_phases` ramps the sound that comes before a seam, but the release comes after one. So both sounds are
        reversed in time for it. The release fades in from `loop_beginning`, which is known to follow `loop_end`
        smoothly.
        """
        sound, start = self._render(self._plain), self._plain_loop_stop
        count = min(sound.length - start, round(_PHASE_RAMP_SECONDS * sound.rate))
        window_size = len(loop_end)
        around_seam = sound.read(start - _WINDOWS_PAST_SEAM * window_size, start + count)
        backward = _match_phases(np.flipud(around_seam), target=np.flipud(loop_end), seam=count)
        ramped = np.flipud(backward[:count])
        fade = len(loop_beginning)
        ramped[:fade] = _crossfade(loop_beginning[:count], ramped[:fade])
        yield ramped
        yield from _read_blocks(sound, start + count, sound.length)

    def _render(self, vocoder: Vocoder) -> Recording:
        """Return a stretched sound as a recording, so that any part of it can be read."""
        return Spooled(vocoder.blocks(), self._recording, np.float32, length=vocoder.length)


def _loop_length(stretched_length: int, repetition: float, rate: int) -> int:
    """Return the length of the loop in the output, in samples.

    `stretched_length` is the length that the stretch alone would give it. `repetition` is the length of one pass
    through the loop at its new pitch.
    """
    length = stretched_length
    if length < _SHORT_LOOP_SECONDS * rate and repetition < _MAX_REPETITION_SECONDS * rate:
        repetitions = max(round(length / repetition), np.ceil(_MIN_LOOP_SECONDS * rate / repetition))
        length = round(repetitions * repetition)
    return max(length, round(_MIN_LOOP_SECONDS * rate))


def _read_blocks(sound: Recording, start: int, stop: int) -> Iterator[np.ndarray]:
    """Yield the samples from `start` to `stop` in blocks."""
    if stop > start:
        for first, last in spans(stop - start, BLOCK):
            yield sound.read(start + first, start + last)


def _match_phases(sound: np.ndarray, target: np.ndarray, seam: int) -> np.ndarray:
    """Return `sound` with a phase ramp on each partial, so that at sample `seam` it is in phase with `target`'s start.

    Both are (samples, channels). The length of `target` is the length of the window that compares them. `sound` must go
    on for _WINDOWS_PAST_SEAM such windows after the seam.
    """
    size = len(target)
    actual, wanted = (np.fft.rfft(part.T * np.hanning(size)) for part in (sound[seam : seam + size], target))
    cross_spectrum = np.sum(wanted * actual.conj(), axis=0)
    magnitudes = np.abs(cross_spectrum)
    is_maximum = magnitudes == ndimage.maximum_filter1d(magnitudes, _PEAK_BINS)
    is_peak = is_maximum & (magnitudes > _MIN_PEAK_TO_MEDIAN * ndimage.median_filter(magnitudes, _MEDIAN_BINS))
    if not is_peak.any():
        return np.array(sound)

    # Each bin in the lobe of a peak takes that peak's phase difference. Other bins are not rotated.
    distances, (nearest_peak,) = ndimage.distance_transform_edt(~is_peak, return_indices=True)
    angles = np.angle(cross_spectrum[nearest_peak]) * (distances <= _LOBE_BINS)
    stft = Stft(size)
    spectra = stft.forward(np.ascontiguousarray(sound.T, np.float32))

    # The ramp starts half a window after the first sample, and is complete half a window before the seam.
    frame_centres = stft.hop * np.arange(spectra.shape[1])
    ramp = np.clip((frame_centres - size / 2) / max(seam - size, 1), 0, 1)
    # The STFT is not exact near its ends. So only the change is synthesized, and it is faded in, which leaves the first
    # samples as they were.
    change_factors = (np.exp(1j * ramp[:, None] * angles) - 1).astype(np.complex64)
    change = stft.inverse(spectra * change_factors, len(sound)).T
    fade_samples = max(min(size, seam) / 2, 1)
    change_gains = np.minimum(np.arange(len(sound)) / fade_samples, 1)
    return sound + change * change_gains[:, None]


def _crossfade(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Fade from `old` to `new` at constant power, whatever their correlation r is.

    A plain crossfade with gains 1 - g and g has the power 1 - 2 (1 - r) g (1 - g), which is divided out.
    """
    correlation = max(np.vdot(old, new) / (np.linalg.norm(old) * np.linalg.norm(new) + 1e-30), 0)
    gains = fade_in(len(old))[:, None]
    return (old + gains * (new - old)) / np.sqrt(1 - 2 * (1 - correlation) * gains * (1 - gains))
