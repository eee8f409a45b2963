"""Fit the salience network, and write additive/pitch/salience.npz. It needs the program fluidsynth.

Notes beside a recording are a .csv of the same name, with rows of start, end and MIDI key.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from labelled_stems import STEPS, Kinds, read_recording
from networks import save_weights
from salience_examples import BYTE_SCALE, Example, Mixer
from scipy.linalg.blas import sgemm
from threadpoolctl import threadpool_limits

from additive.dsp.network import Weights, read_weights
from additive.pitch.grid import COLUMNS_PER_KEY, KEY_COUNT
from additive.pitch.salience import WEIGHTS
from additive.pitch.salience_network import INPUT_CHANNELS, OUTPUTS, RESIDUAL_LAYERS, logits, stack_harmonics
from additive.runtime.blocks import run_with

KINDS = {
    "played": "files of any instrument, with their notes",
    "singing": "files of one singer, with the notes",
    "songs": "folders with a backing and a voice, so named",
    "backings": "files of music with no voice",
    "ensembles": "folders of stems, each one line or a piano, and if possible an aligned.mid that names them",
    "choirs": "folders with a stem for each singer",
}
EXAMPLES_PER_GROUP = 100  # The examples of a group share their generated pieces.
PIECES_PER_GROUP = EXAMPLES_PER_GROUP // 3

# These constants give the network's size and its initial weights.
CHANNELS_PER_COLUMN = 16
CHANNELS_PER_KEY = 32
TAPS = 3
# An initial matrix has this standard deviation, over the root of its number of inputs.
INPUT_LAYER_SCALE = 2
RESIDUAL_LAYER_SCALE = 0.3
INITIAL_OUTPUT_LOGIT = -5.0  # Nearly all targets are 0.

# A batch is this many crops of examples, end to end in time. All cover the same random range of keys.
CROPS_PER_BATCH = 3
CROP_STEPS = 144
CROP_KEYS = 66
# The lowest key of that range, counted from the salience's lowest, is normally distributed.
CROP_LOWEST_KEY_MEAN = 16
CROP_LOWEST_KEY_DEVIATION = 10

LEARNING_RATE = 6e-3
WARM_UP_UPDATES = 50
DECAY_SLOPE = 1.5  # The learning rate falls linearly to 0 over the last 1 / DECAY_SLOPE of the updates.
WEIGHT_DECAY = 0.02
MOMENTUM = 0.9
MAX_GRADIENT_NORM = 10.0
# These weight the losses of the note, the onset, the voice and the melody. Chords give far more cells of notes than
# of the other three.
OUTPUT_WEIGHTS = 1.0, 4.0, 3.0, 1.5

DETECTION_LOGIT = -0.6  # In the evaluation, a peak over this logit is a detection. It is a probability of 0.35.
EVALUATED_GROUPS = 3


def _make_group(recordings: Kinds, soundfonts: list[Path], seed: int) -> Example:
    """Return one group of examples, stacked. It keeps to one thread, since each core makes a group of its own."""
    with threadpool_limits(1), run_with(threads=1):
        mixer = Mixer(recordings, soundfonts[seed % len(soundfonts)], PIECES_PER_GROUP, np.random.default_rng(seed))
        planes, targets = zip(*(mixer.example() for _ in range(EXAMPLES_PER_GROUP)), strict=True)
        return Example(np.stack(planes), np.stack(targets))


def make_examples(recordings: Kinds, soundfonts: list[Path], count: int) -> list[Example]:
    """Return `count` examples in groups, made on all cores."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(_make_group, recordings, soundfonts), range(count // EXAMPLES_PER_GROUP)))


def _add_product(total: np.ndarray, rows: np.ndarray, matrix: np.ndarray) -> None:
    """Add `rows @ matrix` to `total` in place. The arrays are transposed, since the BLAS stores them by columns."""
    sgemm(1, matrix.T, rows.T, 1, total.T, overwrite_c=True)


class _Convolution(torch.autograd.Function):
    """The package's `convolve`, with its gradient. PyTorch's own convolution takes twice as long on a CPU."""

    @staticmethod
    def forward(context, rows: torch.Tensor, matrix: torch.Tensor, bias: torch.Tensor, dilation: int) -> torch.Tensor:
        rows, taps = rows.numpy(), np.split(matrix.numpy(), TAPS)
        result = np.tile(bias.numpy(), (len(rows), 1))
        # Each tap has a pair of slices: the result's rows that it adds to, and the input's rows that it reads.
        early, late, whole = slice(-dilation), slice(dilation, None), slice(None)
        context.tap_slices = [(late, early), (whole, whole), (early, late)]
        for tap, (written, read) in zip(taps, context.tap_slices, strict=True):
            _add_product(result[written], rows[read], tap)
        context.values = rows, taps, result
        return torch.from_numpy(result).relu_()

    @staticmethod
    def backward(context, gradient: torch.Tensor) -> tuple:
        rows, taps, result = context.values
        # The ReLU passes the gradient only where its result was positive.
        gradient = torch.ops.aten.threshold_backward(gradient, torch.from_numpy(result), 0).contiguous()
        tap_gradients = [rows[read].T @ gradient.numpy()[written] for written, read in context.tap_slices]
        row_gradients = None
        if context.needs_input_grad[0]:
            summed = np.zeros_like(rows)
            for tap, (written, read) in zip(taps, context.tap_slices, strict=True):
                _add_product(summed[read], gradient.numpy()[written], tap.T)
            row_gradients = torch.from_numpy(summed)
        return row_gradients, torch.from_numpy(np.concatenate(tap_gradients)), gradient.sum(0), None


def initial_weights() -> Weights:
    """Return a random matrix and a constant bias for each layer."""

    def random_matrix(inputs: int, outputs: int, scale: float) -> torch.Tensor:
        return scale * torch.randn(inputs, outputs) / inputs**0.5

    input_matrix = random_matrix(TAPS * len(INPUT_CHANNELS), CHANNELS_PER_COLUMN, INPUT_LAYER_SCALE)
    key_matrix = random_matrix(COLUMNS_PER_KEY * CHANNELS_PER_COLUMN, CHANNELS_PER_KEY, INPUT_LAYER_SCALE)
    residual_layers = [
        (random_matrix(TAPS * CHANNELS_PER_KEY, CHANNELS_PER_KEY, RESIDUAL_LAYER_SCALE), torch.zeros(CHANNELS_PER_KEY))
        for _ in RESIDUAL_LAYERS
    ]
    outputs = COLUMNS_PER_KEY * len(OUTPUTS)
    return [
        (input_matrix, torch.zeros(CHANNELS_PER_COLUMN)),
        # Each key has a bias of its own here, which tells the later layers how high that key is.
        (key_matrix, torch.zeros(KEY_COUNT, CHANNELS_PER_KEY)),
        *residual_layers,
        (torch.zeros(CHANNELS_PER_KEY, outputs), torch.full((outputs,), INITIAL_OUTPUT_LOGIT)),
    ]


def _random_batch(groups: list[Example], rng: np.random.Generator) -> tuple[torch.Tensor, torch.Tensor, slice]:
    """Return the stacked input and the targets of some random crops, and the range of keys that they cover."""
    group_indices = rng.integers(len(groups), size=CROPS_PER_BATCH)
    example_indices = rng.integers(EXAMPLES_PER_GROUP, size=CROPS_PER_BATCH)
    first_steps = rng.integers(STEPS - CROP_STEPS + 1, size=CROPS_PER_BATCH)
    planes, targets = [], []
    for group, example, first in zip(group_indices, example_indices, first_steps, strict=True):
        planes.append(groups[group].planes[example, first : first + CROP_STEPS])
        targets.append(groups[group].targets[example, first : first + CROP_STEPS])
    lowest = int(np.clip(rng.normal(CROP_LOWEST_KEY_MEAN, CROP_LOWEST_KEY_DEVIATION), 0, KEY_COUNT - CROP_KEYS))
    keys = slice(lowest, lowest + CROP_KEYS)
    columns = slice(COLUMNS_PER_KEY * keys.start, COLUMNS_PER_KEY * keys.stop)

    def to_tensor(stored: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(stored).float().div_(BYTE_SCALE)

    return (
        to_tensor(stack_harmonics(np.concatenate(planes), keys)),
        to_tensor(np.concatenate(targets)[:, columns]),
        keys,
    )


def _loss(layers: Weights, stacked: torch.Tensor, targets: torch.Tensor, keys: slice) -> torch.Tensor:
    """Return the weighted binary cross-entropy of a batch, summed over its columns."""
    input_layer, (key_matrix, key_bias), *later_layers = layers
    cropped_layers = [input_layer, (key_matrix, key_bias[keys]), *later_layers]
    predicted = logits(cropped_layers, stacked, _Convolution.apply, lambda hidden, axis: hidden.max(axis).values)
    is_known = targets[:, :1] >= 0  # An output is unknown in all columns of a step, or in none.
    weights = is_known * torch.tensor(OUTPUT_WEIGHTS)
    return torch.nn.functional.binary_cross_entropy_with_logits(predicted, targets, weights) * predicted.shape[1]


def fit(groups: list[Example], updates: int, layers: Weights) -> Weights:
    """Train the `layers` in place with this many updates, and return them.

    The optimiser is Muon for the hidden matrices, and AdamW for the biases and the output matrix.
    """
    rng = np.random.default_rng(updates)
    parameters = [parameter.requires_grad_() for layer in layers for parameter in layer]
    *hidden_matrices, output_matrix = (matrix for matrix, _ in layers)
    biases = [bias for _, bias in layers]
    optimisers = (
        torch.optim.Muon(hidden_matrices, LEARNING_RATE, WEIGHT_DECAY, MOMENTUM, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW([*biases, output_matrix], LEARNING_RATE, weight_decay=WEIGHT_DECAY),
    )
    for update in range(updates):
        _loss(layers, *_random_batch(groups, rng)).backward()
        torch.nn.utils.clip_grad_norm_(parameters, MAX_GRADIENT_NORM)
        warm_up, decay = (update + 1) / WARM_UP_UPDATES, DECAY_SLOPE * (1 - update / updates)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(warm_up, 1, decay)
            optimiser.step()
            optimiser.zero_grad()
    return layers


def _peaks_over(values: np.ndarray, threshold: float) -> np.ndarray:
    """Flag the maxima along the columns of (steps, columns, outputs) that pass the threshold."""
    return (values > threshold) & (values > np.roll(values, 1, axis=1)) & (values >= np.roll(values, -1, axis=1))


def evaluate(weights: Weights, groups: list[Example]) -> str:
    """Return a line with each output's F-measure. A detected peak is right if a true one lies within one column."""
    hits, detections, truths = np.zeros((3, len(OUTPUTS)))
    for group in groups:
        for planes, targets in zip(group.planes, group.targets, strict=True):
            predicted = logits(weights, stack_harmonics(planes / np.float32(BYTE_SCALE)))
            is_known = targets >= 0
            detected = is_known & _peaks_over(predicted, DETECTION_LOGIT)
            true = is_known & _peaks_over(targets, BYTE_SCALE // 2)
            near_true = true | np.roll(true, 1, axis=1) | np.roll(true, -1, axis=1)
            hits += (detected & near_true).sum(axis=(0, 1))
            detections += detected.sum(axis=(0, 1))
            truths += true.sum(axis=(0, 1))
    return "notes {:.3f}, onsets {:.3f}, voice {:.3f}, melody {:.3f}".format(*2 * hits / (detections + truths))


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for kind, meaning in KINDS.items():
        parser.add_argument(f"--{kind}", nargs="+", type=Path, required=True, help=meaning)
    parser.add_argument("--soundfonts", nargs="+", type=Path, required=True)
    parser.add_argument(
        "--leave-out", nargs="+", default=[], help="judge on the recordings with these words in their names"
    )
    parser.add_argument("--examples", type=int, default=7400)
    parser.add_argument("--steps", type=int, default=17000)
    parser.add_argument("--start", type=Path, help="weights to go on from")
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    return parser.parse_args()


def _read_recordings(arguments: argparse.Namespace) -> tuple[Kinds, Kinds]:
    """Return the recordings for the fit, and those that are left out of it for the evaluation."""
    for_fit, left_out = {kind: [] for kind in KINDS}, {kind: [] for kind in KINDS}
    for kind in KINDS:
        for path in getattr(arguments, kind):
            destination = left_out if any(word in path.name for word in arguments.leave_out) else for_fit
            destination[kind].append(read_recording(kind, path))
    return for_fit, left_out


def main() -> None:
    arguments = _parse_arguments()
    for_fit, left_out = _read_recordings(arguments)
    torch.manual_seed(0)
    groups = make_examples(for_fit, arguments.soundfonts, arguments.examples)
    if arguments.start:
        layers = [tuple(map(torch.tensor, layer)) for layer in read_weights(arguments.start)]
    else:
        layers = initial_weights()
    layers = fit(groups, arguments.steps, layers)
    weights = [(matrix.detach().numpy(), bias.detach().numpy()) for matrix, bias in layers]
    save_weights(weights, arguments.output)
    print("on the recordings of the fit:", evaluate(weights, groups[:EVALUATED_GROUPS]))
    if all(left_out.values()):
        unseen_groups = make_examples(left_out, arguments.soundfonts, EVALUATED_GROUPS * EXAMPLES_PER_GROUP)
        print("on those left out:", evaluate(weights, unseen_groups))


if __name__ == "__main__":
    main()
