"""The notes of a bass, which are found in its own stem.

A bass plays one note at a time, so its pitch is the period of its stem. That is the best path through the normalised
autocorrelation of each step, as in Boersma, "Accurate short-term analysis of the fundamental frequency and the
harmonics-to-noise ratio of a sampled sound" (1993). Notes begin where the pitch moves, or where the spectrum rises.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...dsp.resampling import Resampled
from ...dsp.stft import Stft, short_time_spectra, summed_power
from ...model.note import Note, first_frame, stop_frame, with_powers
from ...model.pitch_units import hz_of
from ...pitch.grid import COLUMN_KEYS, COLUMNS_PER_KEY, FRAMES_PER_STEP, STEP_SECONDS
from ...pitch.melody import Contour, follow_pitch, voicing
from ...pitch.segmentation import notes_of_contour
from ...runtime.blocks import ordered_map, spans
from ...runtime.recording import Recording
from .chunks import step_count

_RATE = 2000  # The stem is resampled to this rate, which keeps the harmonics that carry its pitch.
_STEP_SAMPLES = round(STEP_SECONDS * _RATE)
_BLOCK_STEPS = 2000
_CONTEXT_STEPS = 30

_PITCH_WINDOW = Stft(224).taper  # 112 ms holds three periods of the lowest note.
_FFT_SIZE = 512
_LOWEST_KEY, _HIGHEST_KEY = 22, 68  # 29 to 415 Hz
# The product of a power spectrum with this is the autocorrelation at the period of each column of the salience.
_COSINES = np.cos(2 * np.pi * np.fft.rfftfreq(_FFT_SIZE, 1 / _RATE)[:, None] / hz_of(COLUMN_KEYS)).astype(np.float32)
_MIN_WINDOW_CORRELATION = 0.3  # Dividing by less would mostly raise noise.
_OCTAVE_COST = 0.03  # Two periods correlate as well as one, so a pitch loses this much for each octave down.
_MAX_SLIDE_OCTAVES = 0.17  # A frame that lies more than two semitones from its note's pitch is the next note's.

_ONSET_WINDOW = Stft(128).taper  # 64 ms
_RISE_STEPS = 2  # A spectrum is compared with the higher of two, which lie this many steps earlier and one more.

_MIN_CORRELATION = 0.4
_LOUD_QUANTILE = 0.9  # This quantile of the steps' powers is the level at which the bass plays.
_MIN_RELATIVE_POWER = 0.01  # Under this fraction of that level, the stem holds only leakage and dying notes.


def find_bass_line(stem: Recording) -> list[Note]:
    """Return the notes of the bass in its stem, one at a time."""
    low_band = Resampled(stem, _RATE)
    blocks = ordered_map(lambda span: _measure(low_band, *span), spans(step_count(stem), _BLOCK_STEPS))
    keys, correlations, onsets, powers = np.concatenate(list(blocks), axis=1)
    if not powers.any():
        return []
    is_audible = powers > _MIN_RELATIVE_POWER * np.quantile(powers[powers > 0], _LOUD_QUANTILE)
    is_voiced = voicing(correlations * is_audible, _MIN_CORRELATION)
    leads_to_a_pitch = ndimage.maximum_filter1d(is_voiced, 2 * _RISE_STEPS + 1)
    notes = notes_of_contour(0, Contour(keys, is_voiced * 1.0, onsets * leads_to_a_pitch), is_voiced)
    frame_powers = np.repeat(powers, FRAMES_PER_STEP)
    return [with_powers(_without_jumps(note), frame_powers[first_frame(note) : stop_frame(note)]) for note in notes]


def _without_jumps(note: Note) -> Note:
    """Return the note with its own pitch in the frames that lie too far from it."""
    is_near = np.abs(np.log2(note.frequencies / note.pitch)) < _MAX_SLIDE_OCTAVES
    return replace(note, frequencies=np.where(is_near, note.frequencies, note.pitch))


def _measure(low_band: Recording, first: int, stop: int) -> np.ndarray:
    """Return four rows for these steps: the key, its correlation, the probability of an onset, and the power."""
    steps = range(first - _CONTEXT_STEPS, stop + _CONTEXT_STEPS)
    correlations = _correlations(_power_spectra(low_band, steps, _PITCH_WINDOW))
    salience = _salience(correlations)
    columns = follow_pitch(salience, 100 / COLUMNS_PER_KEY, FRAMES_PER_STEP)
    short_spectra = _power_spectra(low_band, steps, _ONSET_WINDOW)
    # A sinusoid of amplitude A has the power A^2, as the notes of the other sources have.
    powers = 4 * short_spectra.sum(axis=1) / _FFT_SIZE
    rows = np.array(
        [
            _peak_keys(correlations, columns),
            salience[np.arange(len(steps)), columns],
            _onset_probabilities(short_spectra),
            powers,
        ]
    )
    return rows[:, _CONTEXT_STEPS:-_CONTEXT_STEPS]


def _power_spectra(low_band: Recording, steps: range, window: np.ndarray) -> np.ndarray:
    """Return the power (steps, bins) under a window that is centred on each step."""
    start = steps.start * _STEP_SAMPLES - len(window) // 2
    samples = low_band.read_planar(start, start + (len(steps) - 1) * _STEP_SAMPLES + len(window))
    return summed_power(short_time_spectra(samples, slice(None, None, _STEP_SAMPLES), window, _FFT_SIZE))


def _correlations(power_spectra: np.ndarray) -> np.ndarray:
    """Return the autocorrelation (steps, columns), divided by the window's. It is 1 at a steady sound's period."""
    window_power = np.abs(np.fft.rfft(_PITCH_WINDOW, _FFT_SIZE)) ** 2
    of_window = np.maximum(window_power @ _COSINES / window_power.sum(), _MIN_WINDOW_CORRELATION)
    # One small product for each step stays on this thread, where the BLAS would spread a large one over all cores.
    products = (power_spectra[:, None] @ _COSINES)[:, 0]
    return np.asarray(products / (power_spectra.sum(axis=1, keepdims=True) + 1e-30) / of_window)


def _salience(correlations: np.ndarray) -> np.ndarray:
    """Return how likely each column (steps, columns) is to be the pitch, from 0 to 1."""
    # Every sound correlates with itself at short lags. So a lag counts only by how far it rises from an earlier dip.
    lowest_at_shorter_lags = np.minimum.accumulate(correlations[:, ::-1], axis=1)[:, ::-1]
    rises = correlations.clip(max=1) - lowest_at_shorter_lags.clip(0)
    is_in_range = (COLUMN_KEYS > _LOWEST_KEY) & (COLUMN_KEYS < _HIGHEST_KEY)
    return np.asarray((rises - _OCTAVE_COST * (_HIGHEST_KEY - COLUMN_KEYS) / 12).clip(0) * is_in_range, np.float32)


def _peak_keys(correlations: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the key at the top of the parabola through each step's column and its neighbours, within a semitone."""
    neighbourhoods = columns.clip(1, len(COLUMN_KEYS) - 2)[:, None] + np.arange(-1, 2)
    below, middle, above = np.take_along_axis(correlations, neighbourhoods, axis=1).T
    offsets = (above - below) / (2 * np.maximum(2 * middle - below - above, 1e-9))
    return np.asarray(COLUMN_KEYS[columns] + (offsets / COLUMNS_PER_KEY).clip(-1, 1))


def _onset_probabilities(power_spectra: np.ndarray) -> np.ndarray:
    """Return the probability that a note begins at each step, from the share of the next spectrum that is new."""
    magnitudes = np.sqrt(power_spectra)
    later = np.roll(magnitudes, -1, axis=0)
    earlier = np.maximum(np.roll(later, _RISE_STEPS, axis=0), np.roll(later, _RISE_STEPS + 1, axis=0))
    nearby_sum = ndimage.maximum_filter1d(later.sum(axis=1), 4 * _RISE_STEPS + 1)
    return np.asarray((later - earlier).clip(0).sum(axis=1) / (nearby_sum + 1e-30))
