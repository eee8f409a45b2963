"""The code that all fitting scripts share: their arguments, the reading of recordings, and cross-validation."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

import additive

Stems = list[tuple[np.ndarray, int]]  # Each stem is its samples (samples, channels) and its sample rate.
Item = TypeVar("Item")
Fitted = TypeVar("Fitted")


def argument_parser(description: str | None, output: Path) -> argparse.ArgumentParser:
    """Return a parser with the arguments that every script takes. `output` is the default of --output."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recordings", nargs="+", type=Path, help="audio files, or folders with the stems of one")
    parser.add_argument("--folds", type=int, default=0, help="first judge each share of them by a fit on the others")
    parser.add_argument("--output", type=Path, default=output)
    return parser


def stem_paths(folder: Path) -> list[Path]:
    """Return the audio files in a folder, in order of name."""
    return [path for path in sorted(folder.iterdir()) if path.suffix in (".flac", ".wav")]


def read_stems(path: Path) -> Stems:
    """Read every audio file in a folder, or a single file, as float32."""
    paths = stem_paths(path) if path.is_dir() else [path]
    return [(audio.reshape(len(audio), -1).astype(np.float32), rate) for audio, rate in map(additive.read_audio, paths)]


def read_stem(folder: Path, name: str) -> tuple[np.ndarray, int]:
    """Return the samples and sample rate of the file in a folder that has this name, with any suffix."""
    return read_stems(next(folder.glob(f"{name}.*")))[0]


def signal_to_error_db(truth: np.ndarray, estimate: np.ndarray) -> float:
    """Return the signal-to-error ratio of an estimate, in dB."""
    return float(10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2)))


def cross_validate(
    items: list[Item], folds: int, fit: Callable[[list[Item]], Fitted], evaluate: Callable[[Fitted, list[Item]], str]
) -> Fitted:
    """Print the evaluation of each fold by a fit on the other folds, and return the fit on all items.

    An item holds all data from one recording, so no recording is on both sides of a split.
    """
    for fold in range(folds):
        fitted = fit([item for index, item in enumerate(items) if index % folds != fold])
        print(f"fold {fold + 1}:", evaluate(fitted, items[fold::folds]), flush=True)
    fitted = fit(items)
    print("on the recordings of the fit:", evaluate(fitted, items))
    return fitted
