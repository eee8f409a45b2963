"""Train the post-filters for a voice, and write postfilter_lead.npz and postfilter_guide.npz in sources/extraction/.

A recording is a folder with voice.* and backing.*. The lead's weights are trained on them all, and a guide's on the
ones that also have a guide.* from another separator. Both minimise the squared error of the voice's STFT, relative to
each song's error before the post-filter.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
import torch
from networks import save_weights, train
from recordings import argument_parser, cross_validate, read_stem

from additive.dsp.network import Weights, forward
from additive.runtime.recording import ArrayRecording
from additive.sources.extraction import postfilter
from additive.sources.extraction.priors import SUNG
from additive.sources.extraction.song_statistics import SongStatistics
from additive.sources.extraction.stems import Extraction
from additive.sources.finding.lead import find_lead

SAMPLED_BINS = 20_000  # This many bins stand for a mix.
BATCH_BINS = 64  # A training step takes this many bins of every mix.
TRAINING_STEPS = 4000
LAYER_WIDTH = 16
LEAD_HIDDEN_LAYERS = 2
GUIDE_HIDDEN_LAYERS = 0  # There are few examples of guides.

# For the lead, each recording is also remixed, once for each of its channels.
REMIX_SECONDS = 10
REMIX_VOICE_TRIES = 3  # The loudest of this many random excerpts of the voice is taken.
REMIX_LENGTH_RATIO_RANGE = (0.85, 1.2)  # The backing is resampled to this many times its length.
REMIX_LOG10_GAIN_MEAN = 0.05  # The backing's gain is log-normal.
REMIX_LOG10_GAIN_SIGMA = 0.25


class BinSample(NamedTuple):
    """A sample of the STFT bins of one mix, scaled so that their mean squared error is about 1."""

    features: torch.Tensor  # (bins, features)
    error: torch.Tensor  # This is the true voice minus the first estimate, as (bins, 1).
    candidates: torch.Tensor  # These are the candidate corrections, as (bins, candidates).
    weight: float  # This is the mix's weight in the loss.


def lead_samples(folder: Path) -> list[BinSample]:
    """Return a sample of a song as it was mixed, and then of remixes with the backing at another time and speed."""
    voice, rate = read_stem(folder, "voice")
    backing, _ = read_stem(folder, "backing")
    samples = [sample_bins(voice, backing, rate, guide=None)]
    rng = np.random.default_rng(len(voice))
    length = min(len(voice), REMIX_SECONDS * rate)
    for _ in range(voice.shape[1]):
        starts = [rng.integers(len(voice) - length + 1) for _ in range(REMIX_VOICE_TRIES)]
        new_voice = max((voice[start : start + length] for start in starts), key=np.std)
        # Twice the length is taken, so that enough remains at a higher speed.
        new_backing = np.roll(backing, rng.integers(len(backing)), 0)[: 2 * length]
        new_backing = soxr.resample(new_backing, rate, rate * rng.uniform(*REMIX_LENGTH_RATIO_RANGE))
        gain = np.float32(10 ** rng.normal(REMIX_LOG10_GAIN_MEAN, REMIX_LOG10_GAIN_SIGMA))
        samples.append(sample_bins(new_voice, np.resize(new_backing, new_voice.shape) * gain, rate, guide=None))
    return samples


def guide_samples(folder: Path) -> list[BinSample]:
    """Return the one sample of a song with its guide."""
    voice, rate = read_stem(folder, "voice")
    backing, _ = read_stem(folder, "backing")
    guide, _ = read_stem(folder, "guide")
    return [sample_bins(voice, backing, rate, guide)]


def sample_bins(voice: np.ndarray, backing: np.ndarray, rate: int, guide: np.ndarray | None) -> BinSample:
    """Mix a voice with a backing, extract it as far as the post-filter, and return a sample of that filter's bins."""
    mix = voice + backing
    recording = ArrayRecording(mix, rate)
    lead = find_lead(recording if guide is None else ArrayRecording(guide, rate), "voice")
    harmonic_fit = np.concatenate([block.stems[0] for block in Extraction(recording, [lead.phrases], SUNG).blocks()])
    spectra = postfilter.VoiceSpectra(np.ascontiguousarray(harmonic_fit.T), mix.T, rate)
    if guide is None:
        first_estimate = spectra.fit
        inputs = postfilter.lead_input(spectra, SongStatistics(recording, lead.probabilities), 0)
    else:
        first_estimate = spectra.analyze(guide.T)
        inputs = postfilter.guide_input(spectra, first_estimate)
    error = spectra.analyze(voice.T) - first_estimate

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
    gains = torch.sigmoid(forward(weights, features, postfilter.pointwise_dilations(weights)))
    remaining = error[..., 0] - (gains * candidates).sum(-1)
    return torch.view_as_real(remaining).square().sum(-1).mean(-1)


def fit(recordings: list[list[BinSample]], hidden_layers: int) -> Weights:
    """Train a post-filter on all samples of these recordings, and return its weights."""
    samples = [sample for recording in recordings for sample in recording]
    features = torch.stack([sample.features for sample in samples])
    errors = torch.stack([sample.error for sample in samples])
    candidates = torch.stack([sample.candidates for sample in samples])
    mix_weights = torch.stack([torch.as_tensor(sample.weight) for sample in samples])

    def loss(layers: Weights) -> torch.Tensor:
        batch = torch.randint(SAMPLED_BINS, (BATCH_BINS,))
        losses = mean_squared_error(layers, features[:, batch], errors[:, batch], candidates[:, batch])
        return (losses * mix_weights).sum() / mix_weights.sum()

    dilations = (0,) * hidden_layers  # The network sees every bin by itself.
    return train(loss, features.shape[-1], LAYER_WIDTH, dilations, candidates.shape[-1], TRAINING_STEPS)


def evaluate(weights: Weights, recordings: list[list[BinSample]]) -> str:
    """Describe by how many dB the post-filter lowers the error, on the songs as they were mixed."""
    layers = [(torch.tensor(matrix), torch.tensor(bias)) for matrix, bias in weights]
    gains_db = []
    for original, *_remixes in recordings:
        error_after = mean_squared_error(layers, original.features, original.error, original.candidates)
        error_before = original.error.abs().square().mean()
        gains_db.append(-10 * np.log10(float(error_after / error_before)))
    return f"the mask gains {np.mean(gains_db):.2f} dB, and {min(gains_db):.2f} at worst"


def main() -> None:
    arguments = argument_parser(__doc__, postfilter.LEAD_WEIGHTS.parent).parse_args()

    def train_and_save(recordings: list[list[BinSample]], hidden_layers: int, file_name: str) -> None:
        weights = cross_validate(recordings, arguments.folds, partial(fit, hidden_layers=hidden_layers), evaluate)
        save_weights(weights, arguments.output / file_name)

    folders = arguments.recordings
    train_and_save([lead_samples(folder) for folder in folders], LEAD_HIDDEN_LAYERS, postfilter.LEAD_WEIGHTS.name)
    guided = [guide_samples(folder) for folder in folders if any(folder.glob("guide.*"))]
    if guided:
        train_and_save(guided, GUIDE_HIDDEN_LAYERS, postfilter.GUIDE_WEIGHTS.name)


if __name__ == "__main__":
    main()
