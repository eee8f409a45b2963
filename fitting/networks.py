"""The training of the small networks in `additive.dsp.network`, on examples made from random excerpts of recordings.

A script describes its task in a `Recipe`, and passes that to `main`. The optimiser is AdamW with a one-cycle schedule.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
import torch
from recordings import Stems, argument_parser, cross_validate, read_stems
from scipy import ndimage
from threadpoolctl import threadpool_limits

from additive.dsp.network import Weights, forward

RATE_PROBABILITIES = {8000: 0.06, 16000: 0.1, 22050: 0.08, 44100: 0.56, 48000: 0.15, 96000: 0.05}
MAX_UPSAMPLING = 3  # An excerpt's sample rate is at most this many times its recording's.
SPEED_OCTAVES_RANGE = (-0.3, 0.5)
FULL_MIX_PROBABILITY = 0.6  # The other excerpts hold a single stem.
STEM_GAIN_SIGMA_DB = 3

PEAK_LEARNING_RATE = 6e-3
WEIGHT_DECAY = 0.05
INITIAL_WEIGHT_SCALE = 0.5  # A layer's weights start with this standard deviation, over the root of its input size.
DILATED_TAPS = 3  # A layer with a dilation reads this many rows.

Examples = tuple[np.ndarray, np.ndarray]  # These are features and targets, each with a row for every example.


class Recipe(NamedTuple):
    """Everything that the training of one network needs.

    Attributes:
        examples: The function that makes examples from one excerpt, given a recording's stems and a sample rate.
        loss: The loss of the network's outputs against the targets.
        judge: The function that describes, in a line of text, how well weights do on some features and targets.
        output: The file to which the weights are written.
        excerpts: The number of excerpts, from all recordings together.
        dilations: Each hidden layer's dilation.
        width: The number of units in a hidden layer.
        outputs: The number of the network's outputs.
        epochs: The number of times that training sees an example, on average.
        batch: The number of examples in a step.
    """

    examples: Callable[[Stems, int, np.random.Generator], Examples]
    loss: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]
    judge: Callable[[Weights, np.ndarray, np.ndarray], str]
    output: Path
    excerpts: int
    dilations: Sequence[int]
    width: int
    outputs: int
    epochs: int
    batch: int


def excerpt(stems: Stems, rate: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return a random mono excerpt of `length` samples at `rate`, with a standard deviation of 1.

    It mixes one channel of all stems or of one, at random gains and at a random speed. A recording that is too short is
    extended by reflection.
    """
    _, recording_rate = stems[0]
    playback_rate = recording_rate * 2 ** rng.uniform(*SPEED_OCTAVES_RANGE)
    input_length = int(length * playback_rate / rate) + 2
    relative_start = rng.random()
    order = rng.permutation(len(stems))
    chosen = order if rng.random() < FULL_MIX_PROBABILITY else order[:1]
    mix = np.zeros(length, np.float32)
    for index in chosen:
        audio, _ = stems[index]
        start = int(relative_start * max(len(audio) - input_length, 0))
        sound = audio[start : start + input_length, rng.integers(audio.shape[1])]
        sound = np.pad(sound, (0, input_length - len(sound)), "reflect")
        sound = soxr.resample(sound, playback_rate, rate)[:length]
        mix[: len(sound)] += 10 ** (rng.normal(0, STEM_GAIN_SIGMA_DB) / 20) * sound
    return mix / (mix.std() + 1e-9)


def smooth_noise(count: int, sigma: float, rng: np.random.Generator) -> np.ndarray:
    """Return `count` values of noise, smoothed by a Gaussian of `sigma` values, with a standard deviation near 1."""
    variance_reduction = 3.5 * sigma  # A Gaussian filter divides the variance of white noise by 2 sqrt(pi) sigma.
    return ndimage.gaussian_filter1d(rng.standard_normal(count), sigma, mode="wrap") * variance_reduction**0.5


def _make_examples(recipe: Recipe, path: Path, seed: int, excerpt_count: int) -> Examples:
    """Return the examples from this many excerpts of one recording, each at a random sample rate."""
    rng = np.random.default_rng(seed)
    stems = read_stems(path)
    _, recording_rate = stems[0]
    rates = np.array([rate for rate in RATE_PROBABILITIES if rate <= MAX_UPSAMPLING * recording_rate])
    # A rate above the recording's own leaves the top of the band empty, so it is drawn less often.
    weights = np.array([RATE_PROBABILITIES[rate] * min(recording_rate / rate, 1) ** 2 for rate in rates])
    excerpt_rates = rng.choice(rates, excerpt_count, p=weights / weights.sum()).tolist()
    with threadpool_limits(1):
        return _concatenate([recipe.examples(stems, rate, rng) for rate in excerpt_rates])


def _concatenate(groups: Sequence[Examples]) -> Examples:
    return np.concatenate([features for features, _ in groups]), np.concatenate([targets for _, targets in groups])


def examples_by_recording(recipe: Recipe, paths: list[Path]) -> list[Examples]:
    """Return each recording's examples. One with more samples, in length, rate or stems, gives more excerpts."""
    weights = np.sqrt([sum(audio.size for audio, _ in read_stems(path)) for path in paths])
    excerpt_counts = np.ceil(recipe.excerpts * weights / weights.sum()).astype(int)
    seeds = range(len(paths))
    with ProcessPoolExecutor() as pool:
        return list(pool.map(_make_examples, [recipe] * len(paths), paths, seeds, excerpt_counts))


def train(
    loss: Callable[[Weights], torch.Tensor], inputs: int, width: int, dilations: Sequence[int], outputs: int, steps: int
) -> Weights:
    """Return the weights of a new network of this shape, after minimising `loss` for this many steps."""
    torch.manual_seed(0)
    torch.set_num_threads(1)  # So small a network gains nothing from more threads.
    hidden_shapes = [(DILATED_TAPS * width if dilation else width, width) for dilation in dilations]
    layers = [
        (INITIAL_WEIGHT_SCALE * torch.randn((input_size, output_size)) / input_size**0.5, torch.zeros(output_size))
        for input_size, output_size in [(inputs, width), *hidden_shapes, (width, outputs)]
    ]
    parameters = [tensor.requires_grad_() for layer in layers for tensor in layer]
    optimiser = torch.optim.AdamW(parameters, weight_decay=WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, PEAK_LEARNING_RATE, total_steps=steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(layers).backward()
        optimiser.step()
        schedule.step()
    return [(matrix.detach().numpy(), bias.detach().numpy()) for matrix, bias in layers]


def fit(recipe: Recipe, features: np.ndarray, targets: np.ndarray) -> Weights:
    """Train the recipe's network on random batches of these examples, and return its weights."""
    feature_tensor, target_tensor = torch.tensor(features), torch.tensor(targets)
    steps = recipe.epochs * max(len(targets) // recipe.batch, 1)

    def loss(layers: Weights) -> torch.Tensor:
        batch = torch.randint(len(targets), (recipe.batch,))
        return recipe.loss(forward(layers, feature_tensor[batch], recipe.dilations), target_tensor[batch])

    return train(loss, features.shape[-1], recipe.width, recipe.dilations, recipe.outputs, steps)


def save_weights(weights: Weights, path: Path) -> None:
    """Write each layer's matrix and bias, in the order that `read_weights` expects."""
    np.savez(path, *(values for layer in weights for values in layer))


def main(recipe: Recipe, description: str | None) -> None:
    """Run a training script: read its arguments, make the examples, cross-validate, train, and save the weights."""
    parser = argument_parser(description, recipe.output)
    parser.add_argument("--excerpts", type=int, default=recipe.excerpts)
    arguments = parser.parse_args()
    weights = cross_validate(
        examples_by_recording(recipe._replace(excerpts=arguments.excerpts), arguments.recordings),
        arguments.folds,
        fit=lambda groups: fit(recipe, *_concatenate(groups)),
        evaluate=lambda weights, groups: recipe.judge(weights, *_concatenate(groups)),
    )
    save_weights(weights, arguments.output)
