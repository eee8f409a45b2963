"""This module measures the timing curve of one passage, from a steady tone if there is one, and from the partials.

A curve is tested by whether it sharpens the lines in spectra with a long window, second after second. The test is
independent, because the curve was not fitted to those spectra. And a curve that only follows a glide of the music blurs
the other notes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...dsp.resampling import Resampled, sinc_interpolate
from ...dsp.stft import Stft
from ...runtime.recording import Recording
from .curve import FRAME_RATE, CurveFit, speed_errors, speed_std
from .partials import ANALYSIS_RATE, estimate_frequency_changes
from .reference import NO_REFERENCES, References, follow_best_tone
from .steadying import source_positions

# A passage's depth of wow is the standard deviation of its relative speed (`speed_std`).
MIN_DEPTH = 0.0012  # A cassette deck has this much, and some steady music seems to have nearly as much.
_NEGLIGIBLE_DEPTH = 0.0002  # If there is less after the second pass, the other passes are skipped.

# Each pass has its own window. Short ones follow flutter, and long ones resolve close notes once the flutter is gone.
_PASS_WINDOWS_SAMPLES = (256, 384, 768, 512, 256)

# A few held notes hardly get sharper under slow wow. So it is also evidence if each of the two groups of partials has
# this correlation with the curve, after smoothing over this many frames, and without this many at each end.
_MIN_AGREEMENT = 0.8
_AGREEMENT_FRAMES = 8
_EDGE_FRAMES = 40

# These settings are for the sharpness of a spectrum.
_SHARPNESS_FRAME_SAMPLES = 4096  # This is 0.5 s.
_SHARPNESS_BINS = slice(50, 1800)  # They run from 100 to 3,500 Hz.
_ENVELOPE_BINS = 81  # The spectral envelope is a running mean over 160 Hz.
_MIN_ENVELOPE_RATIO = 1e-4  # This share of the mean power is added to the envelope, so that empty bands do not count.
_MIN_VALLEY_RATIO = 0.05  # A valley that is deeper than this share of the envelope counts no more.

# The gains in sharpness of the n seconds of a passage give a Student's t. The t ratio is t over the threshold
#     _T_THRESHOLD + _SHORT_PASSAGE_PENALTY / n
_T_THRESHOLD = 3.5  # Music with no wow reaches about 3.
_SHORT_PASSAGE_PENALTY = 12.0  # With few seconds, t is large by chance more often.
_MAX_COUNTED_SECONDS = 15  # n is limited to this, so that a tiny gain cannot pass just because the passage is long.
_SIGNIFICANT_T_RATIO = 1  # A gain is significant if t is over its threshold.

# These settings are for a tone that was found, and not given by the user.
_MIN_TONE_T_RATIO = -0.5  # A tone whose curve blurs the music more than this was not recorded with it.
_MIN_TRUSTED_TONE_HZ = 1000  # On a lower tone rumble looks like wow, so the music must fully confirm a deep curve.


class PassageMeasurement(NamedTuple):
    """The timing curve of one passage in two parts, which add up, and the evidence for it."""

    tone_curve: np.ndarray  # This is what a steady tone shows. It is zero if there is no such tone.
    reference_hz: float | None  # This is the frequency of that tone.
    partials_curve: np.ndarray  # This is what the partials show after the tone's curve has been applied.
    is_polyphonic: bool  # Only if several notes sound together can the partials tell wow from vibrato.
    t_ratio: float  # This is positive if the partials' curve sharpens the spectrum, and over 1 if significantly so.
    is_shared: bool = False  # Every note follows that curve closely.

    @property
    def is_plausible(self) -> bool:
        """Return whether the partials' curve may be used, if the neighbouring passages show wow."""
        return self.is_polyphonic and (self.t_ratio > 0 or self.is_shared)

    @property
    def shows_wow(self) -> bool:
        """Return whether the curve is sure enough and deep enough to be evidence of wow by itself."""
        is_sure = self.t_ratio > _SIGNIFICANT_T_RATIO or self.is_shared
        return is_sure and speed_std(self.partials_curve + self.tone_curve) > MIN_DEPTH


def read_mono(recording: Recording, start: int, stop: int) -> np.ndarray:
    """Return the frames from `start` up to `stop` as the sum of the channels, at `ANALYSIS_RATE`.

    A channel whose polarity is opposite to the loudest channel's is inverted, so that the two do not cancel.
    """
    first, last = start * ANALYSIS_RATE // FRAME_RATE, (stop - 1) * ANALYSIS_RATE // FRAME_RATE
    rows = Resampled(recording, ANALYSIS_RATE).read_planar(first, last)
    loudest = rows[np.einsum("ij,ij->i", rows, rows).argmax()]
    return np.sign(rows @ loudest) @ rows


def measure_passage(
    recording: Recording,
    start: int,
    stop: int,
    *,
    references: References = NO_REFERENCES,
    expected_hz: float | None = None,
) -> PassageMeasurement:
    """Measure the speed from frame `start` up to frame `stop`.

    Args:
        references: Where a steady tone may be found.
        expected_hz: A frequency at which the speed is expected to waver.
    """
    frame_count = stop - start
    sound = read_mono(recording, start, stop)
    tone_curve, reference_hz = np.zeros(frame_count), None
    if references.hz:
        rows = recording.read_planar(start * recording.rate // FRAME_RATE, stop * recording.rate // FRAME_RATE)
        if tone := follow_best_tone(rows, recording.rate, references, frame_count):
            tone_fit = CurveFit(frame_count, follows_fast_flutter=references.is_trusted)
            tone_fit.update(tone.measurement)
            corrected = _apply_curve(sound, tone_fit.curve)
            needs_proof = tone.hz < _MIN_TRUSTED_TONE_HZ and speed_std(tone_fit.curve) > MIN_DEPTH
            min_t_ratio = _SIGNIFICANT_T_RATIO if needs_proof else _MIN_TONE_T_RATIO
            if references.is_trusted or _t_ratio(sound, corrected) > min_t_ratio:
                sound, tone_curve, reference_hz = corrected, tone_fit.curve, tone.hz

    fit = CurveFit(frame_count, expected_hz)
    corrected, is_polyphonic = sound, False
    for pass_number, window_size in enumerate(_PASS_WINDOWS_SAMPLES, 1):
        changes = estimate_frequency_changes(corrected, window_size)
        fit.update(changes.combine())
        corrected = _apply_curve(sound, fit.curve)
        is_polyphonic = is_polyphonic or changes.is_polyphonic()
        if pass_number > 1 and speed_std(fit.curve) < _NEGLIGIBLE_DEPTH:
            break
    is_shared = is_polyphonic and speed_std(fit.curve) > MIN_DEPTH and _moves_every_note(sound, fit.curve)
    return PassageMeasurement(tone_curve, reference_hz, fit.curve, is_polyphonic, _t_ratio(sound, corrected), is_shared)


def _moves_every_note(sound: np.ndarray, curve: np.ndarray) -> bool:
    """Return whether both the loudest note and the other partials follow a timing curve closely."""
    measured = estimate_frequency_changes(sound, max(_PASS_WINDOWS_SAMPLES))
    expected = np.gradient(speed_errors(curve))
    for group in (measured.loudest_note, measured.other_partials):
        weights = group.precisions / (group.precisions + np.median(group.precisions))
        found, wanted = (
            ndimage.gaussian_filter1d(weights * changes, _AGREEMENT_FRAMES)[_EDGE_FRAMES:-_EDGE_FRAMES]
            for changes in (group.changes, expected)
        )
        if found @ wanted <= _MIN_AGREEMENT * np.linalg.norm(found) * np.linalg.norm(wanted):
            return False
    return True


def _apply_curve(sound: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """Return one channel at `ANALYSIS_RATE` with its speed corrected by a timing curve."""
    return sinc_interpolate(sound[None], source_positions(curve, ANALYSIS_RATE, 0, len(sound)))[0]


def _t_ratio(before: np.ndarray, after: np.ndarray) -> float:
    """Return how surely the spectra of `after` are sharper than those of `before`, as Student's t over a threshold."""
    seconds = len(before) // ANALYSIS_RATE
    gains = [part.mean() for part in np.array_split(_sharpness(after) - _sharpness(before), seconds)]
    n = min(seconds, _MAX_COUNTED_SECONDS)
    t = float(np.mean(gains) / (np.std(gains) + 1e-9)) * math.sqrt(n - 1)
    return t / (_T_THRESHOLD + _SHORT_PASSAGE_PENALTY / n)


def _sharpness(sound: np.ndarray) -> np.ndarray:
    """Return, for each STFT frame, how far its log spectrum lies under its envelope. Sharp lines leave deep valleys."""
    spectra = Stft(_SHARPNESS_FRAME_SAMPLES).forward(sound[None])[0, :, _SHARPNESS_BINS]
    power = np.abs(spectra).astype(float) ** 2
    envelope = ndimage.uniform_filter1d(power, _ENVELOPE_BINS, axis=1).clip(0)
    envelope = envelope + _MIN_ENVELOPE_RATIO * power.mean() + 1e-300
    return -np.log(power / envelope + _MIN_VALLEY_RATIO).mean(axis=1)
