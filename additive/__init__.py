"""Sinusoidal modelling of sound: a recording is partials plus a residual.

Units are Hz, seconds, linear peak amplitude and radians. Decibels appear only in names ending `_db`.
Audio is (samples,) or (samples, channels). Functions whose names end in `_file` work from file to file instead.

    analyze, Model, load               partials and notes, and their sound
    find_peaks, track_peaks, Peaks     the stages of the analysis, one by one
    LiveAnalyzer, LiveSynthesizer      the same on sound as it arrives
    resynth                            stretching and transposing
    denoise, repair                    hiss, hum, clicks, gaps, clipping and wow
    separate, remix, retouch           the sources and notes of a mix
    estimate_sinusoids, design_window  measuring one frame
    estimate_modes                     the modes of a struck sound

The examples assume `import additive` and `import numpy as np`, in a clone of the project.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names are imported on first use, so that `additive --help` does not wait for numba to load.
# Each public name maps to the module that defines it.
_MODULE_BY_NAME = {
    "AdditiveWarning": "errors",
    "InputError": "errors",
    "LiveAnalyzer": "live.analyzer",
    "LiveSynthesizer": "live.synthesizer",
    "Model": "model",
    "Note": "model",
    "NoteEdit": "retouching.note_edit",
    "Partial": "model",
    "Peaks": "model.peaks",
    "analyze": "analyses",
    "analyze_file": "jobs.analysis",
    "cramer_rao_bound": "estimation.estimate",
    "denoise": "restoration.denoise",
    "denoise_file": "jobs.restoring",
    "design_window": "estimation.design",
    "estimate_modes": "estimation.modes",
    "estimate_pitch": "pitch.fundamental",
    "estimate_sinusoids": "estimation.estimate",
    "find_peaks": "analysis.stages",
    "find_sources": "sources.separation",
    "fit_sinusoids": "estimation.estimate",
    "load": "io.partials.formats",
    "notes_file": "jobs.notes",
    "play_file": "jobs.playing",
    "read_audio": "io.audio.reading",
    "remix": "sources.remixing",
    "remix_file": "jobs.mixing",
    "repair": "restoration.chain",
    "repair_file": "jobs.restoring",
    "resynth": "vocoder.stretching",
    "resynth_file": "jobs.resynthesis",
    "retouch": "retouching.pipeline",
    "retouch_file": "jobs.retouching",
    "separate": "sources.separation",
    "separate_file": "jobs.mixing",
    "track_peaks": "analysis.stages",
    "write_audio": "io.audio.writing",
    "write_midi": "grouping.midi",
}
__all__ = list(_MODULE_BY_NAME)

# Type checkers and editors cannot follow `__getattr__`, so the same names are listed again for them.
if TYPE_CHECKING:
    from .analyses import analyze as analyze
    from .analysis.stages import find_peaks as find_peaks
    from .analysis.stages import track_peaks as track_peaks
    from .errors import AdditiveWarning as AdditiveWarning
    from .errors import InputError as InputError
    from .estimation.design import design_window as design_window
    from .estimation.estimate import cramer_rao_bound as cramer_rao_bound
    from .estimation.estimate import estimate_sinusoids as estimate_sinusoids
    from .estimation.estimate import fit_sinusoids as fit_sinusoids
    from .estimation.modes import estimate_modes as estimate_modes
    from .grouping.midi import write_midi as write_midi
    from .io.audio.reading import read_audio as read_audio
    from .io.audio.writing import write_audio as write_audio
    from .io.partials.formats import load as load
    from .jobs.analysis import analyze_file as analyze_file
    from .jobs.mixing import remix_file as remix_file
    from .jobs.mixing import separate_file as separate_file
    from .jobs.notes import notes_file as notes_file
    from .jobs.playing import play_file as play_file
    from .jobs.restoring import denoise_file as denoise_file
    from .jobs.restoring import repair_file as repair_file
    from .jobs.resynthesis import resynth_file as resynth_file
    from .jobs.retouching import retouch_file as retouch_file
    from .live.analyzer import LiveAnalyzer as LiveAnalyzer
    from .live.synthesizer import LiveSynthesizer as LiveSynthesizer
    from .model import Model as Model
    from .model import Note as Note
    from .model import Partial as Partial
    from .model.peaks import Peaks as Peaks
    from .pitch.fundamental import estimate_pitch as estimate_pitch
    from .restoration.chain import repair as repair
    from .restoration.denoise import denoise as denoise
    from .retouching.note_edit import NoteEdit as NoteEdit
    from .retouching.pipeline import retouch as retouch
    from .sources.remixing import remix as remix
    from .sources.separation import find_sources as find_sources
    from .sources.separation import separate as separate
    from .vocoder.stretching import resynth as resynth


def __getattr__(name: str) -> Any:
    """Import and return a public name."""
    if name not in _MODULE_BY_NAME:
        raise AttributeError(f"module 'additive' has no attribute {name!r}")
    return getattr(import_module(f".{_MODULE_BY_NAME[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
