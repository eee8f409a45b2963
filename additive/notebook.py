"""This module shows a model in a notebook, as a line of facts, a picture and an audio player."""

import base64
import html
import io
from dataclasses import replace

import numpy as np
import soundfile

from .model import Model
from .plot import model_figure

# The sound is saved within the notebook, so a long one would make the file large.
_PREVIEW_SECONDS = 30
_MAX_LISTED_SOURCES = 12
# Every browser plays the sample rates between these two.
_MIN_BROWSER_RATE = 8000
_MAX_BROWSER_RATE = 48000
_DPI = 75


def model_html(model: Model) -> str:
    """Return the HTML for a model, with the picture and the sound embedded in it."""
    facts = [repr(model).removeprefix("<Model: ").removesuffix(">")]
    if model.noise is not None:
        facts.append("a noise part")
    facts += [f"source {name}" for name in model.sources[:_MAX_LISTED_SOURCES]]
    text = f"<b>additive.Model</b>: {html.escape(', '.join(facts))}"
    if not model.length:
        return text
    picture = io.BytesIO()
    model_figure(model).savefig(picture, format="png", dpi=_DPI)
    text += f'<br><img alt="Its partials" style="max-width: 100%" src="{_data_url("image/png", picture)}">'
    text += f'<br><audio controls src="{_data_url("audio/flac", _preview_flac(model))}"></audio>'
    if model.duration > _PREVIEW_SECONDS:
        text += f" the first {_PREVIEW_SECONDS} s"
    return text


def _preview_flac(model: Model) -> io.BytesIO:
    """Return the start of a model's sound as a FLAC file.

    More than two channels are mixed to mono, and a sound that would clip is turned down.
    """
    rate = int(np.clip(model.rate, _MIN_BROWSER_RATE, _MAX_BROWSER_RATE))
    excerpt = replace(model, length=min(model.length, _PREVIEW_SECONDS * model.rate))
    sound = excerpt.synthesize(rate=rate)
    sound = sound.T if model.layout.channels_first else sound
    sound = sound.mean(axis=1) if model.channels > 2 else sound
    file = io.BytesIO()
    soundfile.write(file, sound / np.abs(sound).max(initial=1), rate, "PCM_16", format="FLAC")
    return file


def _data_url(media_type: str, file: io.BytesIO) -> str:
    """Return a URL that holds the file's contents."""
    return f"data:{media_type};base64,{base64.b64encode(file.getvalue()).decode()}"
