"""A model in a notebook: a line of facts, its picture, and its sound."""

import base64
import html
import io
from dataclasses import replace

import numpy as np
import soundfile

from .model import Model
from .plot import model_figure
from .synthesis.bank import synthesize

_PLAYED_SECONDS = 30  # the sound is saved with the notebook, so a long one would swell it
_NAMED_SOURCES = 12
_BROWSER_RATES = 8000, 48000  # Hz that every browser plays
_DPI = 75


def model_html(model: Model) -> str:
    facts = [repr(model).removeprefix("<Model: ").removesuffix(">")]
    facts += ["a noise part"] * (model.noise is not None)
    facts += [f"source {name}" for name in model.sources[:_NAMED_SOURCES]]
    text = f"<b>additive.Model</b>: {html.escape(', '.join(facts))}"
    if not model.length:
        return text
    picture = io.BytesIO()
    model_figure(model).savefig(picture, format="png", dpi=_DPI)
    text += f'<br><img alt="Its partials" style="max-width: 100%" src="{_embedded("image/png", picture)}">'
    text += f'<br><audio controls src="{_embedded("audio/flac", _opening(model))}"></audio>'
    return text + f" the first {_PLAYED_SECONDS} s" * (model.duration > _PLAYED_SECONDS)


def _opening(model: Model) -> io.BytesIO:
    """As FLAC in up to two channels, turned down if it would clip."""
    rate, file = int(np.clip(model.rate, *_BROWSER_RATES)), io.BytesIO()
    sound = synthesize(replace(model, length=min(model.length, _PLAYED_SECONDS * model.rate)), "cubic", rate, 0)
    sound = sound.T if model.layout.channels_first else sound
    sound = sound.mean(axis=1) if model.channels > 2 else sound
    soundfile.write(file, sound / np.abs(sound).max(initial=1), rate, "PCM_16", format="FLAC")
    return file


def _embedded(kind: str, file: io.BytesIO) -> str:
    return f"data:{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
