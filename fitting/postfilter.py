"""Fit the post-filter for a voice's guide, and write additive/sources/extraction/postfilter.npz.

A recording is a folder with voice.*, backing.*, and guide.* from another separator. The fit minimises the squared error
of the voice's STFT, relative to each song's error before the post-filter.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from networks import save_weights, train
from recordings import argument_parser, cross_validate, read_stem

from additive.dsp.network import Weights, forward
from additive.runtime.recording import ArrayRecording
from additive.sources.extraction import postfilter
from additive.sources.extraction.priors import SUNG
from additive.sources.extraction.stems import Extraction
from additive.sources.finding.lead import find_lead

SAMPLED_BINS = 20_000  # This many bins stand for a mix.
BATCH_BINS = 64  # A training step takes this many bins of every mix.
TRAINING_STEPS = 4000
LAYER_WIDTH = 16  # There are few examples of guides, so the network has no hidden layer, and is linear.


class BinSample(NamedTuple):
    """A sample of the STFT bins of one mix, scaled so that their mean squared error is about 1."""

    features: torch.Tensor  # (bins, features)
    error: torch.Tensor  # This is the true voice minus the guide, as (bins, 1).
    candidates: torch.Tensor  # These are the candidate corrections, as (bins, candidates).
    weight: float  # This is the mix's weight in the loss.


def sample_bins(folder: Path) -> BinSample:
    """Mix a song, extract its voice as far as the post-filter, and return a sample of that filter's bins."""
    (voice, rate), (backing, _), (guide, _) = (read_stem(folder, name) for name in ("voice", "backing", "guide"))
    mix = voice + backing
    recording = ArrayRecording(mix, rate)
    lead = find_lead(ArrayRecording(guide, rate), "voice")
    harmonic_fit = np.concatenate([block.stems[0] for block in Extraction(recording, [lead.phrases], SUNG).blocks()])
    spectra = postfilter.VoiceSpectra(np.ascontiguousarray(harmonic_fit.T), mix.T, rate)
    guide_spectra = spectra.analyze(guide.T)
    inputs = postfilter.postfilter_input(spectra, guide_spectra)
    error = spectra.analyze(voice.T) - guide_spectra

    # This is importance sampling: a bin is drawn in proportion to the power of its error and candidates, and is then
    # scaled so that the mean squared error stays unbiased.
    importance = sum(np.abs(values, dtype=float) ** 2 for values in (error, *inputs.candidates)).ravel()
    drawn = np.random.default_rng(0).choice(len(importance), SAMPLED_BINS, p=importance / importance.sum())
    scale = np.float32(np.sqrt(importance.sum() / importance[drawn]) / np.linalg.norm(error))[:, None]
    indices = np.unravel_index(drawn, error.shape)

    def at_drawn_bins(arrays: list[np.ndarray]) -> np.ndarray:
        return np.column_stack([np.broadcast_to(array, error.shape)[indices] for array in arrays])

    return BinSample(
        features=torch.tensor(at_drawn_bins(list(inputs.features.values()))),
        error=torch.tensor(scale * at_drawn_bins([error])),
        candidates=torch.tensor(scale * at_drawn_bins(inputs.candidates)),
        weight=np.sqrt(rate) * recording.channels,  # Most real songs have the full bandwidth, and are in stereo.
    )


def mean_squared_error(
    weights: Weights, features: torch.Tensor, error: torch.Tensor, candidates: torch.Tensor
) -> torch.Tensor:
    """Return the mean, over the bins, of the squared error that remains after the post-filter."""
    gains = torch.sigmoid(forward(weights, features, dilations=()))
    remaining = error[..., 0] - (gains * candidates).sum(-1)
    return torch.view_as_real(remaining).square().sum(-1).mean(-1)


def fit(samples: list[BinSample]) -> Weights:
    """Train the post-filter on these samples, and return its weights."""
    features = torch.stack([sample.features for sample in samples])
    errors = torch.stack([sample.error for sample in samples])
    candidates = torch.stack([sample.candidates for sample in samples])
    mix_weights = torch.stack([torch.as_tensor(sample.weight) for sample in samples])

    def loss(layers: Weights) -> torch.Tensor:
        batch = torch.randint(SAMPLED_BINS, (BATCH_BINS,))
        losses = mean_squared_error(layers, features[:, batch], errors[:, batch], candidates[:, batch])
        return (losses * mix_weights).sum() / mix_weights.sum()

    return train(loss, features.shape[-1], LAYER_WIDTH, (), candidates.shape[-1], TRAINING_STEPS)


def evaluate(weights: Weights, samples: list[BinSample]) -> str:
    """Describe by how many dB the post-filter lowers the error."""
    layers = [(torch.tensor(matrix), torch.tensor(bias)) for matrix, bias in weights]
    gains_db = []
    for sample in samples:
        error_after = mean_squared_error(layers, sample.features, sample.error, sample.candidates)
        gains_db.append(-10 * np.log10(float(error_after / sample.error.abs().square().mean())))
    return f"the mask gains {np.mean(gains_db):.2f} dB, and {min(gains_db):.2f} at worst"


def main() -> None:
    arguments = argument_parser(__doc__, postfilter.WEIGHTS).parse_args()
    samples = [sample_bins(folder) for folder in arguments.recordings]
    save_weights(cross_validate(samples, arguments.folds, fit, evaluate), arguments.output)


if __name__ == "__main__":
    main()
