"""Fit the mask network, and write additive/sources/masking/weights.npz. It needs the program fluidsynth.

Give a folder for each song or singer. It holds the stems of one take, or a folder for each of several takes. Name a
stem voice, bass or drums if it holds that alone; backing if it may hold bass and drums but no voice; and no_bass or
no_drums if it may hold all but that. A stem with any other name must hold none of the three.

The songs are dealt into groups in the order given, and each example is mixed from one group. With --folds, each group
is judged by a network that was fitted on the others. Refit this network after the salience or the sung priors.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import torch
from mask_examples import read_examples, write_examples
from mask_mixes import PURE_NAMES, Mixer, Stem, normalised, read_take, take_folders
from mask_training import train
from recordings import argument_parser, signal_to_error_db
from synthetic_bands import render_bands
from threadpoolctl import threadpool_limits

import additive
from additive.errors import warnings_to
from additive.runtime.blocks import run_with
from additive.sources.masking import masks
from additive.sources.masking.components import RATE

GROUPS = 3
SYNTHETIC_BANDS_PER_FILE = 40
DRUM_KIT_PROBABILITY = 0.35  # This share of the files takes its synthetic drums from one of the --drum-kits.


def make_examples(arguments: argparse.Namespace, number: int) -> Path:
    """Write the file of examples with this number, unless it is there already, and return its path."""
    path = arguments.work / f"{number}.examples"
    if path.exists():
        return path
    rng = np.random.default_rng(number)
    kits = arguments.drum_kits
    drum_kit = kits[rng.integers(len(kits))] if kits and rng.random() < DRUM_KIT_PROBABILITY else None
    soundfont = arguments.soundfonts[number % len(arguments.soundfonts)]
    bands = render_bands(SYNTHETIC_BANDS_PER_FILE, soundfont, drum_kit, rng)
    synthetic = [[normalised(Stem(name, sound, RATE)) for name, sound in band.items()] for band in bands]
    songs = [
        [list(map(normalised, read_take(folder))) for folder in take_folders(song)]
        for song in arguments.recordings[number % GROUPS :: GROUPS]
    ]
    mixer = Mixer(songs, synthetic, rng)
    with threadpool_limits(1), run_with(threads=1):
        write_examples(mixer, arguments.examples_per_file, path.with_suffix(".part"), rng)
    return path.with_suffix(".part").rename(path)


def fit(arguments: argparse.Namespace, files: list[Path], left_out: int | None) -> Path:
    """Fit a network on the examples of all groups but one, or of all, and return the path of its weights."""
    torch.set_num_threads(1)
    examples = [read_examples(path) for number, path in enumerate(files) if number % GROUPS != left_out]
    steps = arguments.steps if left_out is None else arguments.fold_steps
    weights = train(examples, steps, torch.bfloat16 if arguments.bfloat16 else torch.float32)
    path = arguments.output if left_out is None else arguments.work / f"without_group_{left_out}.npz"
    np.savez_compressed(path, **{name: values.astype(np.float16) for name, values in weights.items()})
    return path


def evaluate(weights: Path, songs: list[Path]) -> str:
    """Describe the mean signal-to-error ratio of each part, in the takes that have it among other stems."""
    masks.WEIGHTS = weights
    ratios: dict[str, list[float]] = {name: [] for name in PURE_NAMES.values()}
    for take in (read_take(folder) for song in songs for folder in take_folders(song)):
        known = [stem for stem in take if stem.name in ratios]
        if known and len(take) > 1:
            with warnings_to(lambda _: None):
                found = additive.separate(sum(stem.sound for stem in take), take[0].rate, sources="lead,bass,drums")
            for stem in known:
                estimate = found["lead" if stem.name == "voice" else stem.name]
                ratios[stem.name].append(signal_to_error_db(stem.sound, estimate))
    return ", ".join(f"{name} {np.mean(values):.2f} dB in {len(values)}" for name, values in ratios.items() if values)


def _parse_arguments() -> argparse.Namespace:
    parser = argument_parser(__doc__, masks.WEIGHTS)
    parser.add_argument("--soundfonts", nargs="+", type=Path, required=True, help="General MIDI soundfonts")
    parser.add_argument("--drum-kits", nargs="+", type=Path, default=[], help="soundfonts that hold one kit each")
    parser.add_argument("--work", type=Path, required=True, help="a folder for the examples, of 2.6 MB each")
    parser.add_argument("--files", type=int, default=21, help="the number of files of examples")
    parser.add_argument("--examples-per-file", type=int, default=300)
    parser.add_argument("--steps", type=int, default=8000)
    parser.add_argument("--fold-steps", type=int, default=5000, help="the steps of each fit that leaves a group out")
    parser.add_argument("--bfloat16", action="store_true", help="twice as fast, on a processor that has this type")
    arguments = parser.parse_args()
    if arguments.folds not in (0, GROUPS):
        parser.error(f"there are {GROUPS} groups, so --folds must be {GROUPS}")
    return arguments


def main() -> None:
    arguments = _parse_arguments()
    arguments.work.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        files = list(pool.map(partial(make_examples, arguments), range(arguments.files)))
        final, *folds = pool.map(partial(fit, arguments, files), [None, *range(arguments.folds)])
    for group, weights in enumerate(folds):
        print(f"fold {group + 1}:", evaluate(weights, arguments.recordings[group::GROUPS]), flush=True)
    print("on the recordings of the fit:", evaluate(final, arguments.recordings))


if __name__ == "__main__":
    main()
