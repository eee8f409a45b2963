"""Notes are found in a model's partials in four stages.

1. The contours of the pitch salience are cut into candidate notes (pitch/).
2. False candidates are removed (plausibility.py), and so are false onsets (restrikes.py).
3. Each note's exact pitch, power and inharmonicity are measured on the partials (exact_pitch.py).
4. The partials are assigned to the notes (membership.py).
"""

from itertools import pairwise

import numpy as np

from ..model.breakpoints import Breakpoints, offsets_of
from ..model.note import Note, first_frame, powers_of, with_powers
from ..model.pitch_units import hz_of
from ..pitch.contours import find_contours, join_broken_contours
from ..pitch.grid import FRAMES_PER_STEP
from ..pitch.partial_spectrum import SampledPartials, sample_at_steps
from ..pitch.segmentation import note_from_steps, note_spans, split_at_pitch_changes
from .exact_pitch import fit_inharmonicities, harmonic_powers, refine_pitches
from .membership import assign_partials
from .partial_grid import PartialGrid, partial_grid
from .plausibility import (
    Candidate,
    remove_isolated_weak_notes,
    remove_overtones,
    remove_virtual_pitches,
)
from .restrikes import starts_new_note


def notes_of(breakpoints: Breakpoints, *, members: bool = True) -> list[Note]:
    """Return the notes of these partials, in order of start. If `members` is false, no partials are assigned."""
    sampled = sample_at_steps(breakpoints)
    grid = partial_grid(breakpoints, sampled)
    candidates = _find_candidates(sampled, grid) if len(grid.frequencies) else []
    if not candidates:
        return []
    # The grid's powers are relative. A note's is its summed squared amplitude, so that any two notes can be compared.
    unit_power = float(breakpoints.amplitudes.max()) ** 2
    notes = [with_powers(note, unit_power * powers_of(note).astype(float)) for note in _measure_notes(candidates, grid)]
    notes.sort(key=lambda note: (first_frame(note), note.pitch))
    return assign_partials(grid, notes, breakpoints.fingerprint()) if members and notes else notes


def _find_candidates(sampled: SampledPartials, grid: PartialGrid) -> list[Candidate]:
    """Cut the contours of the salience at their onsets and rests, and return the plausible parts."""
    candidates = [
        Candidate(first_step + start, contour.excerpt(start, stop))
        for first_step, contour in join_broken_contours(find_contours(sampled))
        for start, stop in note_spans(contour)
    ]
    candidates = remove_isolated_weak_notes(candidates)
    candidates = remove_virtual_pitches(grid, candidates)
    return remove_overtones(grid, candidates)


def _measure_notes(candidates: list[Candidate], grid: PartialGrid) -> list[Note]:
    """Turn candidates into notes with an exact pitch, a power and an inharmonicity."""
    # The steps of all candidates lie end to end. Candidate `i` has those from `borders[i]` up to `borders[i + 1]`.
    borders = offsets_of([len(each.contour.keys) for each in candidates])
    steps = np.concatenate([np.arange(each.first_step, each.stop_step) for each in candidates])
    rough_hz = hz_of(np.concatenate([each.contour.keys for each in candidates]))
    hz = refine_pitches(grid, steps, rough_hz)
    powers = harmonic_powers(grid, steps, hz)

    # A candidate with a false onset is merged with the one before it, by removing the border between their steps.
    is_new = starts_new_note(candidates, np.split(powers, borders[1:-1]))
    borders = np.append(borders[:-1][is_new], borders[-1])

    inharmonicities, scales = fit_inharmonicities(grid, steps, hz, borders)
    phrases = []
    for (start, stop), inharmonicity, scale in zip(pairwise(borders), inharmonicities, scales, strict=True):
        if not powers[start:stop].any():  # No lasting partial supports this candidate.
            continue
        phrase = note_from_steps(int(steps[start]), hz[start:stop] * scale, float(inharmonicity))
        # Each step gives its power to its frames. At step 0 the first of them would lie before time 0, and is dropped.
        frame_powers = np.repeat(powers[start:stop], FRAMES_PER_STEP)[-len(phrase.frequencies) :]
        phrases.append(with_powers(phrase, frame_powers))
    return split_at_pitch_changes(phrases)
