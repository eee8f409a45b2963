"""Measure additive, and print the tables of docs/benchmarks.md.

Usage: python benchmarks/run.py [FOLDER] [--only NAME...] [--peer-python PYTHON]
FOLDER holds your recordings, laid out as material.py says; the default is data/.
"""

import argparse
import sys
import warnings
from pathlib import Path

import compact
import editing
import quality
import timing
import truth
import whole_runs
from material import Material

import additive

SECTIONS = {
    section.__name__: section
    for section in (
        quality.resynthesis,
        truth.partials,
        compact.compact_models,
        compact.sines_plus_noise,
        quality.notes,
        quality.played,
        quality.denoising,
        quality.denoising_songs,
        quality.repairing,
        quality.declipping,
        quality.steadying,
        quality.harm,
        quality.sources,
        quality.songs,
        quality.whole_songs,
        quality.rhythm_sections,
        quality.stretching,
        quality.retouching,
        timing.jobs,
        timing.parts,
        timing.live,
        editing.editor,
        whole_runs.commands,
        whole_runs.starting,
        whole_runs.batch,
        whole_runs.long_files,
    )
}


def cell(value: object) -> str:
    return (
        f"{value:.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"
        if isinstance(value, float)
        else str(value)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has other tools installed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", additive.AdditiveWarning)
    material = Material(arguments.folder, arguments.peer_python)
    for name in arguments.only:
        print(f"\n## {name}\n")
        for index, row in enumerate(SECTIONS[name](material)):
            print(
                "| " + " | ".join(map(cell, row)) + " |" + ("" if index else "\n" + "|---" * len(row) + "|"), flush=True
            )


if __name__ == "__main__":
    main()
