"""The search for the lead, which is the singer or, in a recording with no voice, the melody instrument.

1. Three lines are tracked through the salience by a Viterbi search: the voice, the melody, and the melody where no
   voice has it. A line's *strength* at each step is the square root of its probability.
2. The whole recording decides whether anyone sings, and so which line is the lead.
3. Voicing detection runs twice. The first pass has a high threshold and switches seldom. It finds the *sections* in
   which the lead performs, so that an intro or a solo stays with the band. The second has a low threshold and switches
   freely. It finds the *phrases* within those sections, which are the stretches in which the lead sounds without a
   break.

A voice that lies in one channel is clearer there than in the whole mix, so it is sought in that channel alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...model.note import Note, first_frame, stop_frame
from ...model.pitch_units import hz_of
from ...pitch.grid import COLUMN_KEYS, FRAMES_PER_STEP, HIGHEST_HZ, LOWEST_HZ
from ...pitch.melody import Contour, follow_contour, voicing
from ...pitch.salience_network import MELODY, ONSET, VOICE
from ...pitch.segmentation import notes_of_contour, phrases_of_curve
from ...runtime.recording import Channel, Recording
from ..summary import LeadKind
from .chunks import map_saliences, step_count
from .panning import lies_only_in, lopsided_channels

_LOWEST_VOICE_HZ = 65
_COLUMN_HZ = hz_of(COLUMN_KEYS)
_IS_VOICE_COLUMN = (_COLUMN_HZ > _LOWEST_VOICE_HZ) & (_COLUMN_HZ < HIGHEST_HZ)
_IS_MELODY_COLUMN = (_COLUMN_HZ > LOWEST_HZ) & (_COLUMN_HZ < HIGHEST_HZ)
_STRENGTH_EXPONENT = 0.5  # With this compression, a held sung note that might be an instrument's is still followed.
_VOICE_SUPPRESSION = 2  # The non-vocal melody is the melody's probability minus this many times the voice's.

# A recording has singing if, in some window, the voice is confident for long enough by both measures below.
_CONFIDENT_STRENGTH = 0.75
_SINGING_WINDOW_STEPS = 1250  # This is 20 s.
_MIN_SUNG_FRACTION_OF_WINDOW = 0.12
_MIN_SUNG_FRACTION_OF_MELODY = 0.6

# A line's reference strength is what it reaches where it is clearest. It adapts the thresholds to the recording, since
# a voice in a studio mix never gets the strength of a dry voice alone.
_REFERENCE_QUANTILE = 0.9
_MIN_REFERENCE_STRENGTH = 0.65  # Without this limit, a line of mere noise would become its own reference.


class _SectionRule(NamedTuple):
    """The settings of the voicing pass that finds the sections."""

    threshold: float  # This is a fraction of the reference strength.
    switch_cost_factor: float  # This multiplies the default cost of a switch between voiced and unvoiced.


_SECTION_RULES = {
    "voice": _SectionRule(threshold=0.48, switch_cost_factor=35.0),
    "instrument": _SectionRule(threshold=0.28, switch_cost_factor=8.0),
}
_SECTION_MARGIN_STEPS = 30  # A phrase may reach this far out of its section.
_PHRASE_THRESHOLD = 0.12  # Within a section, the line sounds where it has this strength.
_MIN_INSTRUMENT_PHRASE_PEAK = 0.8  # An instrument's phrase must reach this fraction of the reference strength.

_RANGE_QUANTILES = (0.1, 0.9)  # The singer's range lies between these quantiles of the confident pitches.
_RANGE_FADE_SEMITONES = 5.0  # This far outside the range, the voice's strength counts e times less.

# If several channels have a voice of their own, one must have this share of the singing. Otherwise it is a duet.
_MIN_ONE_CHANNEL_SHARE = 0.65


class _Line(NamedTuple):
    """A path through the salience. Each array has one value for each step."""

    keys: np.ndarray
    strengths: np.ndarray
    onsets: np.ndarray  # This is the probability that a note begins.


class _Lines(NamedTuple):
    """The lines from which the lead is chosen."""

    voice: _Line
    melody: _Line
    non_vocal_melody: _Line


class Lead(NamedTuple):
    """The lead of a recording."""

    kind: LeadKind | None  # This is None if no lead was found, or if its pitch curve was given.
    phrases: list[Note]  # Each holds the pitch curve of one phrase, and is extracted as a whole.
    notes: list[Note]  # These are the same curves, split into single notes.
    probabilities: np.ndarray  # This is the probability that the lead sounds, at each step.
    channel: int | None = None  # This is the one channel in which the lead lies, or None if it may lie in several.


def find_lead(recording: Recording, kind: LeadKind | None = None) -> Lead:
    """Return the lead of this `kind`. By default it is the voice if anyone sings, and otherwise an instrument."""
    if kind != "instrument" and (voice := _voice_in_one_channel(recording, kind)):
        return voice
    return _lead_of_lines(_find_lines(recording), kind)


def _voice_in_one_channel(recording: Recording, kind: LeadKind | None) -> Lead | None:
    """Return the voice as it is found in the one channel that holds it, or None if there is no such channel."""
    voices = []
    for channel in lopsided_channels(recording):
        lines = _find_lines(Channel(recording, channel))
        lead = _lead_of_lines(lines, kind)
        clearest = lines.voice.strengths >= np.quantile(lines.voice.strengths, _REFERENCE_QUANTILE)
        if lead.kind == "voice" and lies_only_in(channel, recording, hz_of(lines.voice.keys) * clearest):
            voices.append(lead._replace(channel=channel))
    amounts = [voice.probabilities.sum() for voice in voices]
    if not voices or max(amounts) < _MIN_ONE_CHANNEL_SHARE * sum(amounts):
        return None
    return voices[np.argmax(amounts)]


def _find_lines(recording: Recording) -> _Lines:
    """Return the three lines through the whole recording."""
    lines_by_chunk = map_saliences(recording, range(step_count(recording)), _track_lines)
    return _Lines(*map(_join_pieces, zip(*lines_by_chunk, strict=True)))


def _lead_of_lines(lines: _Lines, kind: LeadKind | None) -> Lead:
    """Return the lead of this `kind`, or of the kind that the lines suggest."""
    voice, melody, non_vocal_melody = lines
    has_singing = _has_singing(voice, melody)
    kind = kind or ("voice" if has_singing else "instrument")
    if kind == "voice":
        line = voice
    elif has_singing:
        line = non_vocal_melody
    else:
        line = melody

    strengths = line.strengths
    reference = max(np.quantile(strengths, _REFERENCE_QUANTILE), _MIN_REFERENCE_STRENGTH)
    is_voiced = _detect_voicing(line, kind, reference)
    phrases = phrases_of_curve(np.repeat(hz_of(line.keys) * is_voiced, FRAMES_PER_STEP))
    if kind == "instrument":
        # While the lead rests, the backing has a melody of its own, but a weaker one. Those phrases are dropped.
        spans = [
            slice(first_frame(phrase) // FRAMES_PER_STEP, stop_frame(phrase) // FRAMES_PER_STEP) for phrase in phrases
        ]
        for span in spans:
            is_voiced[span] = strengths[span].max() > _MIN_INSTRUMENT_PHRASE_PEAK * reference
        phrases = [phrase for phrase, span in zip(phrases, spans, strict=True) if is_voiced[span.start]]

    voiced_strengths = is_voiced * strengths
    notes = notes_of_contour(0, Contour(line.keys, voiced_strengths, is_voiced * line.onsets), is_voiced)
    return Lead(kind if phrases else None, phrases, notes, voiced_strengths ** (1 / _STRENGTH_EXPONENT))


def _track_lines(salience: np.ndarray) -> list[_Line]:
    """Return the lines of the voice, of the melody, and of the non-vocal melody, through one chunk's salience."""
    voice, melody = salience[..., VOICE], salience[..., MELODY]
    non_vocal_melody = (melody - _VOICE_SUPPRESSION * voice).clip(0)
    planes = voice * _IS_VOICE_COLUMN, melody * _IS_MELODY_COLUMN, non_vocal_melody * _IS_MELODY_COLUMN
    return [_Line(*follow_contour(plane**_STRENGTH_EXPONENT, salience[..., ONSET])) for plane in planes]


def _join_pieces(pieces: tuple[_Line, ...]) -> _Line:
    """Return the line that consists of these pieces, one after the other."""
    keys, strengths, onsets = np.concatenate([np.stack(piece) for piece in pieces], axis=1)
    return _Line(keys, strengths, onsets)


def _has_singing(voice: _Line, melody: _Line) -> bool:
    """Return whether the voice is confident in enough of some window, and for most of the time that any melody is."""

    def confident_fractions(line: _Line) -> np.ndarray:
        return ndimage.uniform_filter1d((line.strengths > _CONFIDENT_STRENGTH).astype(float), _SINGING_WINDOW_STEPS)

    needed = np.maximum(_MIN_SUNG_FRACTION_OF_MELODY * confident_fractions(melody), _MIN_SUNG_FRACTION_OF_WINDOW)
    return bool(np.any(confident_fractions(voice) > needed))


def _detect_voicing(line: _Line, kind: LeadKind, reference: float) -> np.ndarray:
    """Return whether the lead sounds at each step, by the module's two passes."""
    relative_strengths = line.strengths / reference
    if kind == "voice":
        relative_strengths = relative_strengths * _range_weights(line)
    rule = _SECTION_RULES[kind]
    in_section = voicing(relative_strengths, rule.threshold, rule.switch_cost_factor)
    near_section = ndimage.maximum_filter1d(in_section, 2 * _SECTION_MARGIN_STEPS + 1)
    return voicing(line.strengths * near_section, _PHRASE_THRESHOLD)


def _range_weights(voice: _Line) -> np.ndarray:
    """Return a weight for each step, which is 1 within the singer's range and fades to 0 outside it.

    What sounds like a voice far outside that range is a backing singer or an instrument.
    """
    is_confident = voice.strengths > _CONFIDENT_STRENGTH
    if not is_confident.any():
        return np.ones(len(is_confident))
    lowest, highest = np.quantile(voice.keys[is_confident], _RANGE_QUANTILES)
    semitones_outside = voice.keys - voice.keys.clip(lowest, highest)
    return np.exp(-((semitones_outside / _RANGE_FADE_SEMITONES) ** 2))
