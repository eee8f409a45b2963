"""The training of the mask network on stored examples.

The loss of a part is the logarithm of its squared error, which is its error in dB. A second term does the same after
the mix's spectrum is partly flattened, so that cymbals and consonants count, although they hold little energy. A third
is the cross-entropy of each part's presence.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from mask_examples import PAIRS
from mask_mixes import FRAMES
from torch.nn import functional

from additive.sources.masking.bands import BAND_COUNT
from additive.sources.masking.components import COMPONENTS
from additive.sources.masking.features import FEATURE_COUNT
from additive.sources.masking.network import FRAME_MULTIPLE, LEVELS, PARTS, SHARES, NamedWeights, run_network

CROPS_PER_BATCH = 6
CROP_FRAMES = 96
EXAMPLE_PLANES = ("log_power", "component_products", "part_products", "part_powers")

LEARNING_RATE = 6e-3
WARM_UP_STEPS = 60
DECAY_SLOPE = 1.3  # The learning rate falls linearly to 0 over the last 1 / DECAY_SLOPE of the steps.
WEIGHT_DECAY = 0.1
MOMENTUM = 0.9
MAX_GRADIENT_NORM = 1.0
RESIDUAL_SCALE = 0.4  # A residual layer's weights start with this standard deviation, over the root of its inputs.
# These are the coefficients of the Newton-Schulz iteration in Jordan and others, "Muon" (2024).
NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315
NEWTON_SCHULZ_STEPS = 4

ERROR_FLOOR = 0.01  # An error under this fraction of the mix's power counts less and less.
FLATTENING_EXPONENT = 0.6  # In the second term, each band is divided by its mean power to this exponent.
FLATTENING_FLOOR = 1e-5  # A band with less of the mix's power is not raised any further.
FLATTENED_WEIGHT = 0.4
PRESENCE_WEIGHT = 0.15
# A part is present in a crop with over the first of these fractions of the mix's power, and absent under the second.
PRESENT_POWER, ABSENT_POWER = 0.004, 1e-4

_PAIR_INDICES = np.zeros((len(COMPONENTS),) * 2, int)
_PAIR_INDICES[PAIRS] = _PAIR_INDICES.T[PAIRS] = range(len(PAIRS[0]))


class Batch(NamedTuple):
    """Some crops of examples. The fields are those of `mask_examples.EXAMPLE`, with the crops on a first axis."""

    features: torch.Tensor
    log_power: torch.Tensor
    component_products: torch.Tensor
    part_products: torch.Tensor
    part_powers: torch.Tensor
    is_known: torch.Tensor
    is_main_axis: torch.Tensor


def initial_weights() -> dict[str, torch.Tensor]:
    """Return a random matrix and a zero bias for each layer that `run_network` names."""
    weights = {}

    def add(name: str, shape: tuple[int, ...], scale: float, bias_rows: tuple[int, ...] = ()) -> None:
        weights[f"{name}.matrix"] = scale * torch.randn(shape) / np.prod(shape[:-1]) ** 0.5
        weights[f"{name}.bias"] = torch.zeros(*bias_rows, shape[-1])

    bands, channels_above = BAND_COUNT, FEATURE_COUNT
    for depth, level in enumerate(LEVELS):
        bands //= level.patch[1]
        patch_channels = level.patch[0] * level.patch[1] * channels_above
        add(f"level{depth}.down", (patch_channels, level.channels), 1, bias_rows=(bands,))
        kernel_shape = (3, 3 if bands > 1 else 1, level.channels, level.channels)
        for side, dilations in (("before", level.dilations_before), ("after", level.dilations_after)):
            for number in range(len(dilations)):
                add(f"level{depth}.{side}{number}", kernel_shape, RESIDUAL_SCALE)
        if depth > 0:
            add(f"level{depth}.up", (level.channels, patch_channels), RESIDUAL_SCALE)
        channels_above = level.channels
    add("presence", (LEVELS[-1].channels, len(PARTS)), 0)
    add("masks", (LEVELS[0].channels, len(COMPONENTS) * SHARES), 0.1, bias_rows=(BAND_COUNT,))
    return weights


def convolve(cells: torch.Tensor, kernel: torch.Tensor, bias: torch.Tensor, dilation: int) -> torch.Tensor:
    """Do what the package's `convolve` does, in PyTorch."""
    padding = dilation * (kernel.shape[0] // 2), kernel.shape[1] // 2
    result = functional.conv2d(cells.permute(0, 3, 1, 2), kernel.permute(3, 2, 0, 1), bias, 1, padding, (dilation, 1))
    return result.relu_().permute(0, 2, 3, 1)


def crop_batch(examples: list[np.ndarray], first_frames: np.ndarray, frame_count: int) -> Batch:
    """Return `frame_count` frames of each example, from its first frame on."""
    crops = [
        (example, slice(first, first + frame_count)) for example, first in zip(examples, first_frames, strict=True)
    ]
    fields = {name: [example[name][..., frames, :] for example, frames in crops] for name in EXAMPLE_PLANES}
    fields["features"] = [example["features"][frames] for example, frames in crops]
    fields |= {name: [example[name] for example in examples] for name in ("is_known", "is_main_axis")}
    return Batch(**{name: torch.from_numpy(np.stack(values)).float() for name, values in fields.items()})


def band_errors(mask_logits: torch.Tensor, batch: Batch) -> torch.Tensor:
    """Return each part's mean squared error in each band, as (crops, parts, bands). The mix's mean power is 1."""
    by_share = mask_logits.permute(0, 4, 3, 1, 2).contiguous()  # (crops, shares, components, frames, bands)
    masks = by_share.softmax(dim=1)[:, : len(PARTS)]
    with torch.no_grad():
        # The error is quadratic in the masks, so its gradient is known, and PyTorch need not derive it.
        half_gradients = -batch.part_products
        for component, pair_indices in enumerate(_PAIR_INDICES):
            half_gradients.addcmul_(masks[:, :, component, None], batch.component_products[:, None, pair_indices])
        constant = batch.part_powers - (masks * (half_gradients + batch.part_products)).sum(dim=2)
    errors = 2 * (masks * half_gradients).sum(dim=2) + constant
    return (errors * batch.log_power.exp()[:, None]).mean(dim=2)


def loss(weights: NamedWeights, batch: Batch, dtype: torch.dtype) -> torch.Tensor:
    """Return the module's loss, as a mean over the parts whose truth is known. The network runs in `dtype`."""
    weights = {name: values.to(dtype) for name, values in weights.items()}
    mask_logits, presence_logits = (each.float() for each in run_network(weights, batch.features.to(dtype), convolve))
    errors = band_errors(mask_logits, batch)
    cell_powers = batch.log_power.exp()[:, None]
    band_powers = cell_powers.mean(dim=2)
    flattening = (band_powers + FLATTENING_FLOOR) ** -FLATTENING_EXPONENT
    flattening *= band_powers.sum(-1, keepdim=True) / (flattening * band_powers).sum(-1, keepdim=True)
    separation = torch.log(errors.sum(-1).clamp(min=0) + ERROR_FLOOR)
    separation = separation + FLATTENED_WEIGHT * torch.log((flattening * errors).sum(-1).clamp(min=0) + ERROR_FLOOR)

    part_powers = (batch.part_powers * cell_powers).sum(-1).mean(-1)
    is_present = part_powers > PRESENT_POWER
    is_clear = batch.is_main_axis[:, None] * (is_present | (part_powers < ABSENT_POWER))
    targets = is_present[:, None].float().expand_as(presence_logits)
    presence = functional.binary_cross_entropy_with_logits(presence_logits, targets, reduction="none").mean(dim=1)
    return ((separation + PRESENCE_WEIGHT * is_clear * presence) * batch.is_known).mean()


class Muon(torch.optim.Optimizer):
    """Momentum whose steps are made orthogonal, in `dtype`. PyTorch's own takes only matrices, and only bfloat16."""

    def __init__(self, parameters: list[torch.Tensor], dtype: torch.dtype) -> None:
        super().__init__(parameters, {"lr": LEARNING_RATE})
        self._dtype = dtype

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for parameter in group["params"]:
            momentum = self.state[parameter].setdefault("momentum", torch.zeros_like(parameter))
            momentum.lerp_(parameter.grad, 1 - MOMENTUM)
            direction = parameter.grad.lerp(momentum, MOMENTUM).reshape(-1, parameter.shape[-1]).to(self._dtype)
            size = 0.2 * max(direction.shape) ** 0.5  # This gives the step about the rms of one of Adam's.
            parameter.mul_(1 - group["lr"] * WEIGHT_DECAY)
            parameter.sub_(_orthogonalised(direction).reshape(parameter.shape), alpha=group["lr"] * size)


def _orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """Return the matrix with all its singular values brought near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    linear, cubic, quintic = NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(NEWTON_SCHULZ_STEPS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear)
    return matrix


def _random_batches(files: list[np.ndarray], rng: np.random.Generator) -> Iterator[Batch]:
    """Yield batches without end. Every example is used once before any is used again."""
    examples = [example for file in files for example in file]
    while True:
        order = rng.permutation(len(examples))
        for indices in order[: len(order) // CROPS_PER_BATCH * CROPS_PER_BATCH].reshape(-1, CROPS_PER_BATCH):
            first_frames = rng.integers(FRAMES - CROP_FRAMES + 1, size=CROPS_PER_BATCH)
            yield crop_batch([examples[index] for index in indices], first_frames, CROP_FRAMES)


def train(files: list[np.ndarray], steps: int, dtype: torch.dtype) -> dict[str, np.ndarray]:
    """Return the weights of a new network, after this many steps on the examples in these files."""
    assert CROP_FRAMES % FRAME_MULTIPLE == 0
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    weights = {name: values.requires_grad_() for name, values in initial_weights().items()}
    hidden = {name for name in weights if name.startswith("level") and name.endswith(".matrix")}
    optimisers = (
        Muon([values for name, values in weights.items() if name in hidden], dtype),
        torch.optim.AdamW([values for name, values in weights.items() if name not in hidden], fused=True),
    )
    for step, batch in zip(range(steps), _random_batches(files, np.random.default_rng(0)), strict=False):
        loss(weights, batch, dtype).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), MAX_GRADIENT_NORM)
        warm_up, decay = (step + 1) / WARM_UP_STEPS, DECAY_SLOPE * (1 - step / steps)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = LEARNING_RATE * min(warm_up, 1, decay)
            optimiser.step()
            optimiser.zero_grad()
    return {name: values.detach().numpy() for name, values in weights.items()}
