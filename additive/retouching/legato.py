"""Moving notes within a legato line. The line is extracted whole, and its glides bend to meet the new pitches."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from ..dsp.stft import short_time_spectra
from ..model.keys import midi_of
from ..model.note import Note, first_frame, joined, stop_frame
from ..sources.extraction.single_notes import Clip
from .note_edit import NoteEdit

_GAP_FRAMES, _GAP_SEMITONES = 3, 0.9  # between the end of a note and the start of one that it glides into
_GLIDE_FRAMES = 5, 25  # the least that a glide lasts, and the most that it reaches into a note
_MARGIN = 0.1  # of an interval, at each end, that is left to vibrato
_TABLES = 2  # waveforms in a period
_ENVELOPE_TABLES, _MOST_GAIN = 9, 4.0  # over which the formants are measured, and the most that keeping them adds


class Bend(NamedTuple):
    """What happens at each frame of a line."""

    semitones: np.ndarray
    gains: np.ndarray


def legato_lines(notes: list[Note], edits: dict[Note, NoteEdit]) -> list[list[Note]]:
    """Each run of transposed notes that glide into others, with those others."""
    moved = {note for note, edit in edits.items() if edit.semitones}
    notes = sorted((n for n in notes if n not in edits or not edits[n].delay), key=first_frame)
    lines, ending = list[list[Note]](), dict[int, list[list[Note]]]()
    for note in notes:
        near = (line for gap in range(-1, _GAP_FRAMES + 1) for line in ending.get(first_frame(note) - gap, ()))
        line = next((line for line in near if moved & {line[-1], note} and _glides_into(line[-1], note)), None)
        if line is None:
            lines.append(line := [])
        line.append(note)
        ending.setdefault(stop_frame(note), []).append(line)
    return [line for line in lines if len(line) > 1]


def _glides_into(note: Note, other: Note) -> bool:
    jump = abs(midi_of(other.frequencies[0]) - midi_of(note.frequencies[-1]))
    return -1 <= first_frame(other) - stop_frame(note) <= _GAP_FRAMES and bool(jump < _GAP_SEMITONES)


def bent_line(line: list[Note], edits: dict[Note, NoteEdit]) -> tuple[Note, Bend]:
    """The line as one note, and its notes' edits, which pass into each other as their pitches do."""
    first, hz = first_frame(line[0]), joined(line).frequencies
    corners = [0.0]
    for note, other in zip(line, line[1:], strict=False):
        before, after = (min(_GLIDE_FRAMES[1], len(each.frequencies) // 2) for each in (note, other))
        start, interval = stop_frame(note) - first - before, midi_of(other.pitch) - midi_of(note.pitch)
        centre, width = before, _GLIDE_FRAMES[0]
        if abs(interval) > _GAP_SEMITONES:
            way = (midi_of(hz[start : start + before + after]) - midi_of(note.pitch)) / interval
            way = np.clip((way - _MARGIN) / (1 - 2 * _MARGIN), 0, 1)
            centre, width = np.sum(1 - way), max(6 * way @ (1 - way) / (1 - 2 * _MARGIN), width)  # true of a ramp
        corners += [start + centre - width / 2, start + centre + width / 2]
    changes = [(edits[n].semitones, 10 ** (edits[n].gain_db / 20)) if n in edits else (0, 1) for n in line]
    places = np.maximum.accumulate([*corners, len(hz)])
    return Note(first, hz), Bend(
        *(np.interp(np.arange(len(hz)), places, np.repeat(each, 2)) for each in zip(*changes, strict=True))
    )


def change_of(clip: Clip, line: Note, bend: Bend, rate: int) -> Clip:
    """What bending adds to an extracted line. Each period's waveform is played at the new pitch, with its formants."""
    times = (clip.start + np.arange(len(clip.samples))) / rate
    hz, semitones, gains = (np.interp(times, line.times, each) for each in (line.frequencies, *bend))
    cycles, drift = np.cumsum(hz) / rate, np.cumsum(hz * (2 ** (semitones / 12) - 1)) / rate
    # Where a bend ends, the line must be back in phase with the recording. That costs under half a cycle.
    bent = np.cumsum(np.abs(semitones))
    ends = np.append(0, np.flatnonzero(np.diff(semitones == 0, prepend=True) & (semitones == 0)))
    drift += np.interp(bent, bent[ends], np.rint(drift[ends]) - drift[ends])
    size = 2 * _TABLES * scipy.fft.next_fast_len(math.ceil(rate / hz.min() / _TABLES), True)  # twice oversampled
    places = np.interp(np.arange(-size, (cycles[-1] + 2) * size) / size, cycles, np.arange(len(cycles)))
    change = np.empty(clip.samples.shape)
    for channel, samples in enumerate(clip.samples.T):
        steady = ndimage.map_coordinates(samples, [places], order=5, mode="nearest")
        window = np.hanning(2 * size + 1)[:-1]
        harmonics = short_time_spectra(steady, slice(None, None, size // _TABLES), window)[:, ::2]
        at, numbers = np.arange(len(harmonics))[:, None] / _TABLES, np.arange(harmonics.shape[1])
        harmonics = harmonics * np.exp(-2j * np.pi * at * numbers)
        ratios = 2 ** (np.interp(at, cycles, semitones) / 12)
        kept = _formant_gains(harmonics, ratios) * (
            numbers * np.maximum(ratios, 1) * np.interp(at, cycles, hz) < rate / 2
        )
        old, new = (
            ndimage.map_coordinates(scipy.fft.irfft(tables), [cycles * _TABLES, phases % 1 * size], mode="grid-wrap")
            for tables, phases in ((harmonics, cycles), (np.where(ratios == 1, 1, kept) * harmonics, cycles + drift))
        )
        change[:, channel] = gains * new - old
    return Clip(clip.start, change)


def _formant_gains(harmonics: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """For each harmonic, the level at the place to which it moves, over its own. The whole keeps its power."""
    powers = ndimage.uniform_filter1d(np.abs(harmonics) ** 2, _ENVELOPE_TABLES, axis=0).clip(0) + 1e-30
    rows, numbers = np.indices(powers.shape)
    there = np.exp(ndimage.map_coordinates(np.log(powers), [rows, (numbers * ratios).clip(1)], order=1, mode="nearest"))
    gains = np.minimum(there / powers, _MOST_GAIN**2)
    return np.sqrt(gains * powers.sum(axis=1, keepdims=True) / np.sum(gains * powers, axis=1, keepdims=True))
