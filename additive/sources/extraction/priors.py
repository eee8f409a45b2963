"""The parameters of the signal model in `unmixing.py`, with a preset for each kind of job.

Some are set by hand here. The others are in `priors.json`, which `fitting/priors.py` makes from recordings.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Priors:
    """What the extraction assumes about the sources before it has seen the mix.

    Attributes:
        window_seconds: The length of the STFT window.
        coherence_time: The seconds for which a first harmonic keeps its amplitude and phase, relative to its note.
        diffuse_fraction: The fraction of a first harmonic's power that is diffuse, with a random phase.
        averaging_seconds: The time constant with which a harmonic's share of its note's power is averaged.
        pitch_error_cents: The most by which a note's given pitch may be wrong.
        onset_margin_frames: The frames by which a note may begin before its given start.
        offset_margin_frames: The frames by which a note may last beyond its given end.
        may_be_struck: Whether a source may be a struck or plucked instrument, with fixed pitches and stiff strings.
        background_weight: The factor on the background's power in the masks that share out the residual.
        reverberation: The power of a note's reverberation, as a fraction of the note's power.
        solver_iterations: The number of the solver's iterations in each round of the fit.
        treble_background_weight: The same as `background_weight`, for the band above the fitted harmonics.
    """

    window_seconds: float
    coherence_time: float
    diffuse_fraction: float
    averaging_seconds: float
    pitch_error_cents: float
    onset_margin_frames: int
    offset_margin_frames: int
    may_be_struck: bool
    background_weight: float
    reverberation: float
    solver_iterations: tuple[int, ...]
    treble_background_weight: float = 1.0


# Two keys of `priors.json` differ from the names of their fields.
_FIELD_OF_KEY = {"memory": "averaging_seconds", "diffuse_share": "diffuse_fraction"}


def as_fields(fitted: dict[str, float]) -> dict[str, Any]:
    """Return one preset of `priors.json` as fields of `Priors`."""
    return {_FIELD_OF_KEY.get(key, key): value for key, value in fitted.items()}


FITTED_PATH = Path(__file__).with_suffix(".json")
# These are the presets' keys in that file. Despite its key, the first is for struck notes as well as held ones.
ENSEMBLE_KEY = "held"
SUNG_KEY = "sung"
_FITTED = json.loads(FITTED_PATH.read_text())

# This preset is for the parts of an ensemble. Its background weight is set by hand: the training stems hold no hiss,
# applause or unscored part, so training would drive the weight to zero.
ENSEMBLE = Priors(
    window_seconds=0.128,
    background_weight=0.01,
    pitch_error_cents=60,
    onset_margin_frames=4,
    offset_margin_frames=6,
    may_be_struck=True,
    solver_iterations=(5, 5, 8),
    **as_fields(_FITTED[ENSEMBLE_KEY]),
)

# This preset is for a lead line. Its diffuse fraction is set by hand: training would lower it, which gains 0.2 dB in
# mixes but loses 6 dB on a solo voice with vibrato.
SUNG = Priors(
    window_seconds=0.064,
    diffuse_fraction=0.35,
    pitch_error_cents=30,
    onset_margin_frames=5,
    offset_margin_frames=8,
    may_be_struck=False,
    solver_iterations=(6, 8),
    **as_fields(_FITTED[SUNG_KEY]),
)

# This preset is for a few chosen notes. They can afford more iterations, and they need wider margins, since no score
# confirms where they start and end.
SINGLE_NOTES = replace(
    ENSEMBLE,
    diffuse_fraction=0.1,
    onset_margin_frames=8,
    offset_margin_frames=10,
    reverberation=0.1,
    solver_iterations=(8, 8, 12),
)

# This preset is for a note in its own source's stem, where nearly all the sound around its harmonics is its own.
IN_A_STEM = replace(
    SINGLE_NOTES,
    diffuse_fraction=0.15,
    reverberation=0.15,
    pitch_error_cents=30,
    solver_iterations=(5, 6),
    treble_background_weight=0.01,
)
