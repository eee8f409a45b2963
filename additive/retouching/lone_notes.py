"""A note that sounds alone needs no separation: it is that stretch of the sound, with its breath and its attack.

It is alone if no other note sounds with it, if the sound repeats at its period, and if no drum lies under it. The
stretch reaches from the quietest moment just before the note to the quietest one after it. So two lone notes in a row
share out the sound between them, and nothing is left at an old pitch.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..dsp.resampling import Resampled
from ..dsp.stft import fast_size
from ..model.note import FRAME_SECONDS, Note, crop_note, first_frame, powers_of, stop_frame
from ..pitch.grid import SAMPLES_PER_FRAME, WORK_RATE
from ..pitch.stiff_string import harmonic_deviation
from ..runtime.recording import Recording
from ..sources.extraction.single_notes import Clip

# The sound must correlate this well with itself one period later. A breathy voice passes the first figure. The second
# is for when the other notes are not known, so that an accompaniment shows only here.
MIN_PERIODICITY = 0.88
MIN_PERIODICITY_AMONG_UNKNOWN_NOTES = 0.98
# Sound that lies well under the note's fundamental is rumble, hum, a drum or a bass. Above _NOTICED_LOW_SHARE of the
# power, the note must be more periodic. Above _KEPT_LOW_SHARE, or if a low note was found, the clip is high-passed.
_UNDER_THE_PITCH = 0.6
_NOTICED_LOW_SHARE, _KEPT_LOW_SHARE = 0.005, 0.05
_MIN_PERIODICITY_OVER_LOW_SOUND = 0.965
_HIGH_PASS_ORDER = 8

# Other notes may overlap its ends by this many frames, or by this share of its length, as they do in legato.
_MAX_OVERLAP_FRAMES = 10
_MAX_OVERLAP_SHARE = 0.1
_FAINT_POWER_RATIO = 0.003  # A note that is 25 dB weaker is an echo, or hum.
# A note is only one of its harmonics if it lies this near one, and follows this share of the note's own wavering.
_MAX_HARMONIC_DEVIATION = 0.05
_MIN_SHARED_WAVERING = 0.5
_MIN_WAVERING_OCTAVES = 0.005  # A steadier pitch, such as a piano's, proves nothing.

_MAX_LEAD_IN_FRAMES = 12  # A consonant or an attack may begin about 0.1 s before the pitch.
_MAX_TAIL_FRAMES = 90  # The room may ring for about 0.7 s after it.
_LEVEL_FRAMES = 5  # The level is averaged over this many frames, which is a period of the lowest note.
_MAX_RISE = 2.5  # Where the power rises by this factor again, another sound begins.
_CROSSFADE_SECONDS = 0.024


def lone_clip(
    sound: Recording, note: Note, others: Sequence[Note], min_periodicity: float = MIN_PERIODICITY
) -> Clip | None:
    """Return the whole sound of a note if it sounds alone, and otherwise None. `others` are the notes around it."""
    first, stop = first_frame(note), stop_frame(note)
    earliest, latest = first - _MAX_LEAD_IN_FRAMES, stop + _MAX_TAIL_FRAMES
    nearby = [other for other in others if first_frame(other) < latest and stop_frame(other) > earliest]
    nearby = [other for other in nearby if not _is_part_of(other, note)]
    corner_hz = _UNDER_THE_PITCH * np.quantile(note.frequencies, 0.05)
    low_notes = [other for other in nearby if other.pitch < corner_hz and _overlaps(note, [other])]
    nearby = [other for other in nearby if other not in low_notes]
    if _overlaps(note, nearby):
        return None
    samples = Resampled(sound, WORK_RATE).read(earliest * SAMPLES_PER_FRAME, latest * SAMPLES_PER_FRAME).astype(float)
    inside = np.arange((first - earliest) * SAMPLES_PER_FRAME, (stop - earliest) * SAMPLES_PER_FRAME)
    high = _high_pass(samples, corner_hz / WORK_RATE)
    low_share = np.sum((samples - high)[inside] ** 2) / (np.sum(samples[inside] ** 2) + 1e-300)
    if low_share > _NOTICED_LOW_SHARE or low_notes:
        min_periodicity = max(min_periodicity, _MIN_PERIODICITY_OVER_LOW_SOUND)
    if low_notes and not _wavers(note):  # It may be the harmonics of a lower note that are so periodic.
        return None
    if _periodicity(high, inside, note) < min_periodicity:
        return None

    powers = np.square(high).reshape(latest - earliest, -1).sum(axis=1)
    powers = ndimage.uniform_filter1d(powers, _LEVEL_FRAMES)
    start = first - _frames_until_quietest(powers[first - earliest :: -1])
    end = stop + _frames_until_quietest(powers[stop - earliest :])
    for other in nearby:  # A border between two notes that overlap lies in the middle of the overlap.
        if first_frame(other) < first and stop_frame(other) < stop:
            start = max(start, min(stop_frame(other), (stop_frame(other) + first) // 2))
        elif first_frame(other) > first and stop_frame(other) > stop:
            end = min(end, max(first_frame(other), (first_frame(other) + stop) // 2))
    # Two notes with a short gap between them must agree on a border, or both would take the gap.
    levels = ndimage.uniform_filter1d(np.square(samples).reshape(latest - earliest, -1).sum(axis=1), _LEVEL_FRAMES)
    for other in others:
        if 0 <= first_frame(other) - stop < _MAX_TAIL_FRAMES - _LEVEL_FRAMES:
            end = min(end, _border(levels, earliest, stop, first_frame(other)))
        elif 0 <= first - stop_frame(other) < _MAX_TAIL_FRAMES - _LEVEL_FRAMES:
            start = max(start, _border(levels, earliest, stop_frame(other), first))
    clip = _cut_out(sound, start * FRAME_SECONDS, end * FRAME_SECONDS)
    if low_share > _KEPT_LOW_SHARE or low_notes:
        return Clip(clip.start, _high_pass(clip.samples, corner_hz / sound.rate))
    return clip


def _border(levels: np.ndarray, origin: int, stop: int, following_first: int) -> int:
    """Return the quietest frame just before a note, and after the one before it. `levels` begin at frame `origin`."""
    first = max(stop, following_first - _MAX_LEAD_IN_FRAMES + _LEVEL_FRAMES // 2)
    return first + int(levels[first - origin : following_first - origin + 1].argmin())


def _overlaps(note: Note, others: list[Note]) -> bool:
    """Return whether other notes sound during more of this one than its ends."""
    overlap = sum(len(_shared_frames(note, other)) for other in others)
    return overlap > max(_MAX_OVERLAP_FRAMES, _MAX_OVERLAP_SHARE * len(note.frequencies))


def _wavers(note: Note) -> bool:
    return bool(np.log2(note.frequencies).std() > _MIN_WAVERING_OCTAVES)


def _shared_frames(note: Note, other: Note) -> range:
    return range(max(first_frame(note), first_frame(other)), min(stop_frame(note), stop_frame(other)))


def _is_part_of(other: Note, note: Note) -> bool:
    """Return whether another note is too faint to matter during this one, or is only one of its harmonics."""
    frames = _shared_frames(note, other)
    if len(frames) <= _MAX_OVERLAP_FRAMES:
        return False
    ours, theirs = (crop_note(each, frames.start, frames.stop) for each in (note, other))
    if 0 < powers_of(theirs).mean() < _FAINT_POWER_RATIO * powers_of(note).max():
        return True
    ratios = theirs.frequencies / ours.frequencies
    follows = _wavers(ours) and np.log2(ratios).std() < (1 - _MIN_SHARED_WAVERING) * np.log2(ours.frequencies).std()
    return bool(follows and np.median(harmonic_deviation(ratios)) < _MAX_HARMONIC_DEVIATION)


def _periodicity(samples: np.ndarray, inside: np.ndarray, note: Note) -> float:
    """Return the correlation of `samples` (samples, channels) across one period, at the indices `inside` the note."""
    hz = np.interp(np.arange(len(inside)) / SAMPLES_PER_FRAME, np.arange(len(note.frequencies)), note.frequencies)
    before, after = (
        np.array([ndimage.map_coordinates(channel, [inside + side * WORK_RATE / hz]) for channel in samples.T])
        for side in (-0.5, 0.5)
    )
    return float(2 * np.sum(before * after) / (np.sum(before**2 + after**2) + 1e-300))


def _high_pass(samples: np.ndarray, corner: float) -> np.ndarray:
    """Return samples (samples, channels) without what lies under `corner`, which is in cycles a sample."""
    size = fast_size(len(samples))
    gains = 1 - 1 / (1 + (np.fft.rfftfreq(size) / corner) ** (2 * _HIGH_PASS_ORDER))
    return np.fft.irfft(np.fft.rfft(samples, size, axis=0) * gains[:, None], size, axis=0)[: len(samples)]


def _frames_until_quietest(powers: np.ndarray) -> int:
    """Return the index of the lowest power before any new rise."""
    has_risen = np.logical_or.accumulate(powers > _MAX_RISE * np.minimum.accumulate(powers.clip(0)))
    return int(powers[~has_risen].argmin())


def _cut_out(sound: Recording, start: float, stop: float) -> Clip:
    """Return the sound between two times, with linear fades that are centred on them."""
    first, last = (round(time * sound.rate) for time in (start - _CROSSFADE_SECONDS / 2, stop + _CROSSFADE_SECONDS / 2))
    times = np.arange(first, last) / sound.rate
    fades = (np.minimum(times - start, stop - times) / _CROSSFADE_SECONDS + 0.5).clip(0, 1)
    if start <= 0:  # Nothing lies before the recording, so a note that begins with it needs no fade.
        fades[times < _CROSSFADE_SECONDS] = 1
    return Clip(first, sound.read(first, last) * fades[:, None])
