"""The examples on which the mask network is fitted: each is the features of one axis of a mix, and what the loss needs.

In one cell, let the components be X_c, a part's true sound S, and its masks m_c. The part's squared error is then

    |sum_c m_c X_c - S|^2 = sum_cd m_c m_d Re(X_c X_d*) - 2 sum_c m_c Re(X_c S*) + |S|^2.

So these products, summed over each band's bins, are kept in place of the spectra.
"""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
from mask_mixes import FRAMES, Mix, Mixer

from additive.dsp.stft import summed_power
from additive.runtime.recording import PlanarRecording
from additive.sources.extraction.priors import SUNG
from additive.sources.extraction.stems import Extraction
from additive.sources.finding.lead import find_lead
from additive.sources.masking.axes import principal_axes
from additive.sources.masking.bands import BAND_COUNT, HOP_SECONDS, STFT, at_frames, sum_in_bands
from additive.sources.masking.components import COMPONENTS, RATE, split_components
from additive.sources.masking.features import FEATURE_COUNT, NO_SEARCH, axis_features, context_of
from additive.sources.masking.network import PARTS, VOICE

PAIRS = np.triu_indices(len(COMPONENTS))

# The products are divided by the cell's power, which is the sum of its components' powers, to fit 16-bit floats.
EXAMPLE = np.dtype(
    [
        ("features", np.float16, (FRAMES, BAND_COUNT, FEATURE_COUNT)),
        ("log_power", np.float16, (FRAMES, BAND_COUNT)),  # It is relative to the whole mix's mean power in a frame.
        ("component_products", np.float16, (len(PAIRS[0]), FRAMES, BAND_COUNT)),  # Re(X_c X_d*) for c <= d
        ("part_products", np.float16, (len(PARTS), len(COMPONENTS), FRAMES, BAND_COUNT)),  # Re(X_c S*)
        ("part_powers", np.float16, (len(PARTS), FRAMES, BAND_COUNT)),  # |S|^2
        ("is_known", bool, len(PARTS)),
        ("is_main_axis", bool),
    ]
)

# The network also runs where no voice was looked for, so some examples have no harmonic fit.
SEARCH_PROBABILITY_WITH_VOICE = 0.85
SEARCH_PROBABILITY_WITHOUT_VOICE = 0.45
# The salience may know these very singers. On others it misses more, so some of its phrases are dropped.
MISSED_PHRASE_PROBABILITY = 0.08
SIDE_AXIS_PROBABILITY = 0.6  # Side axes hold less to learn from, so not all are kept.
MIN_CELL_POWER = 1e-9  # This is relative to the mix's mean power in a frame.
MAX_PRODUCT = 1000.0  # A part can far exceed a cell only where it cancels with another.


def write_examples(mixer: Mixer, count: int, path: Path, rng: np.random.Generator) -> None:
    """Write `count` examples to a file, from which `read_examples` maps them."""
    mixes = iter(mixer.mix, None)
    examples = chain.from_iterable(_examples_of(mix, rng) for mix in mixes)
    with path.open("wb") as file:
        file.writelines(example.tobytes() for example in islice(examples, count))


def read_examples(path: Path) -> np.ndarray:
    """Return the examples in a file, which is mapped and not read."""
    return np.memmap(path, EXAMPLE, "r")


def _examples_of(mix: Mix, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield an example for the mix's main axis, and perhaps one for its side."""
    if not mix.sound.any():
        return
    fit, voice_probabilities = _harmonic_fit(mix, rng)
    rotation = principal_axes(mix.sound, fit)
    axes, fit = rotation @ mix.sound, rotation @ fit
    context = context_of(axes, fit, voice_probabilities)
    for index in range(len(axes)):
        if index == 0 or rng.random() < SIDE_AXIS_PROBABILITY:
            components = STFT.forward(split_components(axes[index], fit[index]))
            example = np.zeros((), EXAMPLE)
            example["features"] = axis_features(components, context, is_side_axis=index > 0)[:FRAMES]
            example["is_known"], example["is_main_axis"] = mix.is_known, index == 0
            parts = STFT.forward(rotation[index] @ mix.parts)
            _store_products(example, components[:, :FRAMES], parts[:, :FRAMES], context.total_power.sum() / FRAMES)
            yield example


def _harmonic_fit(mix: Mix, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the voice's harmonic fit as the package makes it, and the voice's probability in each frame."""
    may_have_voice = mix.parts[VOICE].any() or not mix.is_known[VOICE]
    if rng.random() > (SEARCH_PROBABILITY_WITH_VOICE if may_have_voice else SEARCH_PROBABILITY_WITHOUT_VOICE):
        return np.zeros_like(mix.sound), np.full(FRAMES + 1, NO_SEARCH)
    recording = PlanarRecording(mix.sound, RATE)
    lead = find_lead(recording, "voice")
    probabilities = at_frames(lead.probabilities, 0, FRAMES + 1)
    phrases = []
    for phrase in lead.phrases:
        if rng.random() > MISSED_PHRASE_PROBABILITY:
            phrases.append(phrase)
        else:
            probabilities[round(phrase.start / HOP_SECONDS) : round(phrase.end / HOP_SECONDS) + 1] = 0
    (block,) = Extraction(recording, [phrases], SUNG).blocks()
    return np.ascontiguousarray(block.stems[0].T), probabilities


def _store_products(example: np.ndarray, components: np.ndarray, parts: np.ndarray, frame_power: float) -> None:
    """Fill in an example's powers and products, from the spectra of the components and of the true parts."""
    cell_power = sum_in_bands(summed_power(components)) + MIN_CELL_POWER * frame_power

    def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.clip(sum_in_bands((first * second.conj()).real) / cell_power, -MAX_PRODUCT, MAX_PRODUCT)

    example["log_power"] = np.log(cell_power / frame_power)
    example["component_products"] = [product(components[c], components[d]) for c, d in zip(*PAIRS, strict=True)]
    for part, spectra in enumerate(parts):
        if spectra.any():
            example["part_products"][part] = [product(component, spectra) for component in components]
            example["part_powers"][part] = product(spectra, spectra)
