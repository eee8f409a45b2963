"""Stems whose pitches and onsets are known, and the training targets of the salience for a mix of them.

The labels come from a score, from a file of notes, or from pYIN. In a target, a pitch is a Gaussian bump of height 1
along the pitch axis, and an onset is a bump along both pitch and time. A *key* is a pitch as a MIDI note number, and a
*step* is one of the salience's times.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

import librosa
import numpy as np
import soxr
from recordings import read_stems, stem_paths
from scipy import ndimage
from synthetic_music import PITCH_POINT_SECONDS, RATE, SECONDS, Part, audible_tones

from additive.io.scores.formats import read_score
from additive.model.pitch_units import midi_of
from additive.pitch.grid import COLUMN_KEYS, STEP_SECONDS
from additive.pitch.salience_network import MELODY, NOTE, ONSET, OUTPUTS, VOICE

STEPS = round(SECONDS / STEP_SECONDS)
UNKNOWN = -1  # This target value marks where the truth is not known.

# The standard deviations of the bumps
PITCH_SIGMA_SEMITONES = 0.28
SUNG_ONSET_SIGMA_SEMITONES = 0.5
ONSET_SIGMA_STEPS = 0.9
ONSET_EXTENT_STEPS = 2  # An onset is drawn this far on each side.
MAX_LABEL_DISTANCE_STEPS = 0.34  # Pitch labels lie closer together than steps, so only those near a step are drawn.
MIN_NOTE_SECONDS = 0.1  # A note is heard for this long, however briefly its key is down.
ONSET_PITCH_INDEX = 2  # The onset of a synthetic tone is labelled at this point of its pitch curve.

# Labelling by pYIN
PYIN_RATE = 16000
PYIN_LOWEST_HZ = 55
PYIN_HIGHEST_HZ = 1760
PYIN_RESOLUTION_SEMITONES = 0.2
LOUD_QUANTILE = 0.98  # The next two levels are fractions of this quantile of the stem's rms level.
MIN_VOICED_LEVEL = 0.03
MIN_UNLABELLED_LEVEL = 0.15  # A louder step in which pYIN finds no pitch counts as unknown, and not as silent.
MAX_GLIDE_SEMITONES = 1.5  # A larger change in one step is a leap, across which no label is interpolated.
MAX_SCOOP_SEMITONES = 4  # A tracked pitch that is further from the written one is not taken as the note's beginning.
# A sung pitch is taken as an octave error if it lies this far under the median, or under this key.
MAX_SEMITONES_UNDER_MEDIAN = 10
LOWEST_SUNG_KEY = 38


@dataclass
class Stem:
    """A sound with its labels.

    Attributes:
        sound: Its samples, as (samples, channels) at `RATE`.
        pitches: Rows of (seconds, key), at least one for each step in which a note sounds; or None if unknown.
        onsets: Rows of (seconds, key, standard deviation in semitones); or None if unknown.
        unlabelled_seconds: The times, in seconds, at which it sounds with no known pitch.
        is_voice: Whether it is a voice.
    """

    sound: np.ndarray
    pitches: np.ndarray | None = None
    onsets: np.ndarray | None = None
    unlabelled_seconds: np.ndarray = field(default_factory=lambda: np.empty(0))
    is_voice: bool = False


Kinds = dict[str, list[list[Stem]]]  # This holds the recordings of each kind, and each recording as its stems.


def read_recording(kind: str, path: Path) -> list[Stem]:
    """Return the labelled stems of a recording of one of the kinds in `salience.py`. A song's voice comes first."""
    sounds = [soxr.resample(audio[:, :2], rate, RATE) for audio, rate in read_stems(path)]
    if kind == "backings":
        return [Stem(sum(sounds))]
    if kind == "songs":
        backing, voice = sounds[0], sounds[1]  # The files are read in order of name.
        return [_label_by_pyin(voice, None, is_voice=True), Stem(backing)]
    if kind in ("singing", "played"):
        notes = np.loadtxt(path.with_suffix(".csv"), delimiter=",", usecols=(0, 1, 2), ndmin=2)
        if kind == "singing":
            return [_label_by_pyin(sounds[0], notes, is_voice=True)]
        return [_label_by_notes(sounds[0], notes)]
    score = read_score(path / "aligned.mid") if (path / "aligned.mid").exists() else {}
    stems = []
    for file, sound in zip(stem_paths(path), sounds, strict=True):
        if file.stem == "piano":  # It plays chords, which pYIN cannot follow.
            stems.append(_label_by_notes(sound, score[file.stem]))
        else:
            stems.append(_label_by_pyin(sound, score.get(file.stem), is_voice=kind == "choirs"))
    return stems


def label_synthetic_parts(sound: np.ndarray, parts: list[Part]) -> Stem:
    """Return the sound of synthetic parts, labelled with their tones. Drums get no labels."""
    tones = [tone for part in parts if not part.is_drums for tone in audible_tones(part)]
    pitches = [(tone.start + PITCH_POINT_SECONDS * index, key) for tone in tones for index, key in enumerate(tone.keys)]
    onsets = [(tone.start, tone.keys[ONSET_PITCH_INDEX], PITCH_SIGMA_SEMITONES) for tone in tones]
    return Stem(sound, np.reshape(pitches, (-1, 2)), np.reshape(onsets, (-1, 3)))


def _label_by_notes(sound: np.ndarray, notes: np.ndarray) -> Stem:
    """Label a sound with notes of constant pitch, which are rows of (start, end, key)."""
    pitches = [
        (time, key)
        for start, end, key in notes
        for time in np.arange(start, max(end, start + MIN_NOTE_SECONDS), PITCH_POINT_SECONDS)
    ]
    starts, _, keys = notes.T
    return Stem(sound, np.array(pitches), np.column_stack([starts, keys, np.full(len(notes), PITCH_SIGMA_SEMITONES)]))


def _label_by_pyin(sound: np.ndarray, notes: np.ndarray | None, is_voice: bool) -> Stem:
    """Label a monophonic sound with the pitch that pYIN finds, and with the onsets of its `notes` if they are known."""
    mono = soxr.resample(sound.mean(axis=1), RATE, PYIN_RATE)
    hop = round(PYIN_RATE * STEP_SECONDS)
    hz, is_voiced, _ = librosa.pyin(
        mono,
        fmin=PYIN_LOWEST_HZ,
        fmax=PYIN_HIGHEST_HZ,
        sr=PYIN_RATE,
        frame_length=3 * hop,
        hop_length=hop,
        resolution=PYIN_RESOLUTION_SEMITONES,
    )
    times, keys = np.arange(len(hz)) * STEP_SECONDS, midi_of(hz)
    levels = librosa.feature.rms(y=mono, frame_length=2 * hop, hop_length=hop)[0]
    levels = levels / np.quantile(levels, LOUD_QUANTILE)
    is_voiced &= levels > MIN_VOICED_LEVEL

    # The pitch is labelled at every half step, so that no step is left without a label when the sound is slowed down.
    is_smooth = is_voiced & (np.abs(np.diff(keys, append=0)) < MAX_GLIDE_SEMITONES)
    half_steps = np.arange(0, len(hz) - 1, 0.5)
    label_times = half_steps[is_smooth[half_steps.astype(int)]] * STEP_SECONDS
    label_keys = np.interp(label_times, times[is_voiced], keys[is_voiced])

    onsets = None
    if notes is not None:
        # A singer starts on the way to the written pitch, so the onset is labelled at the pitch that is really sung.
        starts, _, written_keys = notes.T
        sung_keys = np.interp(starts + STEP_SECONDS, label_times, label_keys)
        onset_keys = np.where(np.abs(sung_keys - written_keys) < MAX_SCOOP_SEMITONES, sung_keys, written_keys)
        onsets = np.column_stack([starts, onset_keys, np.full(len(notes), SUNG_ONSET_SIGMA_SEMITONES)])
    unlabelled_times = times[~is_voiced & (levels > MIN_UNLABELLED_LEVEL)]
    stem = Stem(sound, np.column_stack([label_times, label_keys]), onsets, unlabelled_times, is_voice)
    return _drop_subharmonics(stem) if is_voice else stem


def _drop_subharmonics(stem: Stem) -> Stem:
    """Mark as unknown the pitches far under a singer's range. On a rough voice, pYIN often slips an octave or more."""
    times, keys = stem.pitches.T
    is_error = keys < max(np.median(keys) - MAX_SEMITONES_UNDER_MEDIAN, LOWEST_SUNG_KEY)
    unlabelled_seconds = np.append(stem.unlabelled_seconds, times[is_error])
    return replace(stem, pitches=stem.pitches[~is_error], unlabelled_seconds=unlabelled_seconds)


def salience_targets(melody: Stem | None, others: list[Stem]) -> np.ndarray:
    """Return the targets (steps, pitches, outputs) of these stems' mix. With no `melody`, its target is unknown."""
    targets = np.zeros((len(OUTPUTS), STEPS, len(COLUMN_KEYS)))
    is_unknown = np.zeros((len(OUTPUTS), STEPS), bool)
    is_unknown[MELODY] = melody is None
    for stem in others if melody is None else [*others, melody]:
        outputs = [NOTE]
        if stem.is_voice:
            outputs.append(VOICE)
        if stem is melody:
            outputs.append(MELODY)

        if stem.pitches is None:
            is_unknown[outputs] = True
        else:
            targets[outputs] = np.maximum(targets[outputs], _pitch_target(stem.pitches))
            is_unlabelled = np.isin(np.arange(STEPS), np.rint(stem.unlabelled_seconds / STEP_SECONDS))
            is_unknown[outputs] |= ndimage.binary_dilation(is_unlabelled)

        if stem.onsets is None:
            is_unknown[ONSET] = True
        else:
            _draw_onsets(targets[ONSET], stem.onsets)
    targets[is_unknown] = UNKNOWN
    return np.moveaxis(targets, 0, -1)


def _pitch_target(pitches: np.ndarray) -> np.ndarray:
    """Return the target (steps, pitches) of one stem's pitch labels."""
    times, keys = pitches.T
    steps = np.rint(times / STEP_SECONDS)
    is_near = np.abs(times / STEP_SECONDS - steps) <= MAX_LABEL_DISTANCE_STEPS
    target = np.zeros((STEPS, len(COLUMN_KEYS)))
    _draw_bumps(target, steps[is_near], keys[is_near], PITCH_SIGMA_SEMITONES, 1)
    return target


def _draw_onsets(target: np.ndarray, onsets: np.ndarray) -> None:
    """Draw one stem's onset labels into a target (steps, pitches)."""
    times, keys, sigmas = onsets.T
    for offset in range(-ONSET_EXTENT_STEPS, ONSET_EXTENT_STEPS + 1):
        steps = np.rint(times / STEP_SECONDS) + offset
        heights = np.exp(-0.5 * ((steps - times / STEP_SECONDS) / ONSET_SIGMA_STEPS) ** 2)
        _draw_bumps(target, steps, keys, sigmas, heights)


def _draw_bumps(
    target: np.ndarray, steps: np.ndarray, keys: np.ndarray, sigmas: np.ndarray | float, heights: np.ndarray | float
) -> None:
    """Raise a target (steps, pitches) to a Gaussian along the pitch axis, at each of these steps and keys."""
    is_inside = (steps >= 0) & (steps < STEPS)
    sigmas = np.broadcast_to(sigmas, steps.shape)[is_inside, None]
    heights = np.broadcast_to(heights, steps.shape)[is_inside, None]
    bumps = heights * np.exp(-0.5 * ((COLUMN_KEYS - keys[is_inside, None]) / sigmas) ** 2)
    np.maximum.at(target, steps[is_inside].astype(int), bumps)
