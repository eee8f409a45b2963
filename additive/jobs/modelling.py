"""The two public jobs that model a recording, under the names by which the package exports them."""

from .analysis import analyze_file
from .resynthesis import resynth_file

__all__ = ["analyze_file", "resynth_file"]
