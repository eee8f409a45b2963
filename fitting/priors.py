"""Fit what the extraction assumes of its sources, and write additive/sources/extraction/priors.json.

A folder with voice.* and backing.* is a song, which serves the priors of a sung lead. Any other holds the stems of an
ensemble, with or without its score as aligned.mid, and is mixed both dry and in a simulated room. A preset that has no
recordings keeps its values. The search maximises the stems' mean signal-to-error ratio in dB.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ensembles import place_in_room, read_parts
from recordings import argument_parser, read_stem, signal_to_error_db
from scipy.optimize import linear_sum_assignment
from search import Scorer, Values, coordinate_search, save_values

from additive.model import Note
from additive.runtime.recording import ArrayRecording
from additive.sources.band import band_extraction
from additive.sources.extraction import priors
from additive.sources.extraction.stems import Extraction
from additive.sources.finding.lead import find_lead
from additive.sources.finding.note_streaming import bridge_gaps
from additive.sources.finding.specification import SourceSpecification
from additive.sources.masking.network import VOICE

ENSEMBLE_SECONDS = 14  # Only this much of each ensemble is used.
MIN_GAIN_DB = 0.01  # A step of the search must gain this much.

# The search starts from these values. Their keys are those of priors.json.
INITIAL_VALUES = {
    priors.ENSEMBLE_KEY: {"coherence_time": 0.5, "memory": 0.25, "reverberation": 0.25, "diffuse_share": 0.1},
    priors.SUNG_KEY: {"background_weight": 0.25, "coherence_time": 0.5, "memory": 0.25, "reverberation": 0.25},
}


class EnsembleMix(NamedTuple):
    """A mix, with the true stems that it was made of and the notes that were found in it."""

    true_stems: np.ndarray
    recording: ArrayRecording
    parts: list[list[Note]]


def extract_stems(extraction: Extraction) -> np.ndarray:
    """Run an extraction, and return its whole stems as (stems, samples, channels)."""
    return np.concatenate([block.stems for block in extraction.blocks()], axis=1)


def mix_ensemble(stems: np.ndarray, rate: int, score: Path | None) -> EnsembleMix:
    """Mix the stems, and find their notes as a separation would, with the score if there is one."""
    recording = ArrayRecording(stems.sum(axis=0), rate)
    if score:
        parts = SourceSpecification(score=score, align=False).find_parts(recording)
    else:
        parts = [bridge_gaps(part) for part in SourceSpecification(sources=len(stems)).find_parts(recording)]
    return EnsembleMix(stems, recording, parts)


def ensemble_scorer(folder: Path) -> Scorer:
    """Return a function that gives the mean signal-to-error ratio of an ensemble's stems under some priors."""
    dry, rate = read_parts(folder, ENSEMBLE_SECONDS)
    reverberant = place_in_room(dry, rate, np.random.default_rng(list(folder.name.encode())))
    score = next(folder.glob("aligned.mid"), None)
    mixes = [mix_ensemble(stems, rate, score) for stems in (dry, reverberant)]

    def mean_ratio_db(values: Values) -> float:
        trial_priors = replace(priors.ENSEMBLE, **priors.as_fields(values))
        mix_ratios = []
        for mix in mixes:
            stems = extract_stems(Extraction(mix.recording, mix.parts, trial_priors))
            # The stems come in an unknown order, so they are paired with the true ones in the best way.
            ratios = np.array([[signal_to_error_db(true_stem, stem) for stem in stems] for true_stem in mix.true_stems])
            mix_ratios.append(ratios[linear_sum_assignment(ratios, maximize=True)].mean())
        return float(np.mean(mix_ratios))

    return mean_ratio_db


def song_scorer(folder: Path) -> Scorer:
    """Return a function that gives the signal-to-error ratio of a song's voice under some priors."""
    voice, rate = read_stem(folder, "voice")
    backing, _ = read_stem(folder, "backing")
    recording = ArrayRecording(voice + backing, rate)
    lead = find_lead(recording, "voice")

    def voice_ratio_db(values: Values) -> float:
        trial_priors = replace(priors.SUNG, **priors.as_fields(values))
        extraction = band_extraction(recording, lead, [VOICE], [VOICE], trial_priors)
        return signal_to_error_db(voice, extract_stems(extraction)[0])

    return voice_ratio_db


def main() -> None:
    arguments = argument_parser(__doc__, priors.FITTED_PATH).parse_args()
    songs = [folder for folder in arguments.recordings if any(folder.glob("backing.*"))]
    scorers_by_preset = {
        priors.ENSEMBLE_KEY: [ensemble_scorer(folder) for folder in arguments.recordings if folder not in songs],
        priors.SUNG_KEY: [song_scorer(folder) for folder in songs],
    }
    values = json.loads(priors.FITTED_PATH.read_text())
    for preset, scorers in scorers_by_preset.items():
        if scorers:
            values[preset] = coordinate_search(INITIAL_VALUES[preset], scorers, arguments.folds, MIN_GAIN_DB)
    save_values(values, arguments.output)


if __name__ == "__main__":
    main()
