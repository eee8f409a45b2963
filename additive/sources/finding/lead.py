"""Finding the lead: the singer, or in a recording with no voice, the melody instrument.

Each is the best line through its own output of the salience. Whether anyone sings, and when, is decided from the whole
recording, so that an intro or a solo stays with the band.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...model.keys import hz_of
from ...model.note import Note, first_frame, stop_frame
from ...pitch.grid import COLUMN_KEYS, HIGHEST_HZ, LOWEST_HZ, STRIDE
from ...pitch.melody import Line, follow_line, voicing
from ...pitch.salience_network import MELODY, ONSET, VOICE
from ...pitch.segmentation import notes_of_line, phrases_of_curve
from ...runtime.recording import Recording
from ..summary import LeadKind
from .passages import over_saliences, step_count

_SUNG, _PLAYED = ((hz_of(COLUMN_KEYS) > low) & (hz_of(COLUMN_KEYS) < HIGHEST_HZ) for low in (65, LOWEST_HZ))
_COMPRESSION = 0.5  # of the chances, so that a held note which might be an instrument's is still followed

# Levels, in compressed chances.
_SOUNDING = 0.12  # at which a line sounds, within a passage
_PASSAGES = {
    "voice": (0.48, 35.0),
    "instrument": (0.28, 8.0),
}  # the share of "clear" that one keeps up, and its patience
_CLEAR_QUANTILE, _LEAST_CLEAR = 0.9, 0.65  # of the line's chances: a produced voice is never as clear as a bare one
_CLEAR_PHRASE = 0.8  # of "clear", that each phrase of an instrument must reach
_EDGE_STEPS = 30  # by which a phrase may reach out of its passage
_SURE = 0.75

# A song has a stretch in which the voice is sure for long enough, and for most of the time that any melody is.
_STRETCH_STEPS, _SUNG_TIME, _SUNG_SHARE = 1250, 0.12, 0.6
_RANGE_QUANTILES, _RANGE_MARGIN = (0.1, 0.9), 5.0  # of the singer's sure keys; and semitones over which others fade out


class Lead(NamedTuple):
    kind: LeadKind | None  # None if there is none
    phrases: list[Note]  # which are extracted whole
    notes: list[Note]
    chances: np.ndarray  # that it sounds, at each step


def find_lead(recording: Recording, kind: LeadKind | None = None) -> Lead:
    found = np.concatenate(list(over_saliences(recording, range(step_count(recording)), _lines)), axis=-1)
    voice, melody, solo = (Line(*each) for each in found)
    sung, played = (ndimage.uniform_filter1d(1.0 * (line.chances > _SURE), _STRETCH_STEPS) for line in (voice, melody))
    song = bool(np.any(sung > np.maximum(_SUNG_SHARE * played, _SUNG_TIME)))
    kind = kind or ("voice" if song else "instrument")
    line = voice if kind == "voice" else solo if song else melody
    clear = max(np.quantile(line.chances, _CLEAR_QUANTILE), _LEAST_CLEAR)
    passages = voicing(line.chances / clear * (_within_range(line) if kind == "voice" else 1), *_PASSAGES[kind])
    sounding = voicing(line.chances * ndimage.maximum_filter1d(passages, 2 * _EDGE_STEPS + 1), _SOUNDING)
    phrases = phrases_of_curve(np.repeat(hz_of(line.keys) * sounding, STRIDE))
    if kind == "instrument":  # the backing has a melody of its own whenever the lead rests, but a less clear one
        spans = [slice(first_frame(phrase) // STRIDE, stop_frame(phrase) // STRIDE) for phrase in phrases]
        for span in spans:
            sounding[span] = line.chances[span].max() > _CLEAR_PHRASE * clear
        phrases = [phrase for phrase, span in zip(phrases, spans, strict=True) if sounding[span.start]]
    line = Line(line.keys, sounding * line.chances, sounding * line.onsets)
    return Lead(
        kind if phrases else None, phrases, notes_of_line(0, line, sounding), line.chances ** (1 / _COMPRESSION)
    )


def _within_range(voice: Line) -> np.ndarray:
    """From 1 to 0. What sounds like a voice far outside the singer's range is a backing singer or an instrument."""
    if not (sure := voice.chances > _SURE).any():
        return np.ones(len(sure))
    beyond = voice.keys - voice.keys.clip(*np.quantile(voice.keys[sure], _RANGE_QUANTILES))
    return np.exp(-((beyond / _RANGE_MARGIN) ** 2))


def _lines(salience: np.ndarray) -> list[Line]:
    """The voice, the melody whoever has it, and the melody where no voice has it."""
    voice, melody = salience[..., VOICE], salience[..., MELODY]
    each = voice * _SUNG, melody * _PLAYED, (melody - 2 * voice).clip(0) * _PLAYED
    return [follow_line(chances**_COMPRESSION, salience[..., ONSET]) for chances in each]
