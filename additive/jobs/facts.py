"""The facts about an audio or model file that `additive info` prints."""

from pathlib import Path
from typing import Any

import numpy as np

from ..io.audio.description import Description
from ..io.audio.reading import open_audio
from ..io.partials.formats import FORMATS, load


def describe(path: Path, track: int | None = None) -> dict[str, Any]:
    """Return the facts about a file, by name and in the order of printing. `track` picks a video's sound track."""
    if path.suffix.lower() in FORMATS:
        return _describe_model(path)
    return _describe_recording(path, track)


def _describe_recording(path: Path, track: int | None) -> dict[str, Any]:
    """Return the format and the metadata of an audio or video file."""
    with open_audio(path, track) as file:
        facts = {
            "kind": "audio",
            "rate": file.rate,
            "channels": file.channels,
            "samples": file.length,
            "duration": file.length / file.rate,
            "encoding": file.description.subtype or "compressed",
        }
        for name, value in _metadata(file.description).items():
            facts.setdefault(name, value)  # A tag must not replace a measured fact of the same name.
        return facts


def _metadata(description: Description) -> dict[str, Any]:
    """Return a recording's tags, and its speakers, bit rate and sound tracks where it has any to tell of."""
    # The tag "track" is renamed, so that it is not mistaken for the sound track that --track chooses.
    metadata: dict[str, Any] = {
        "tracknumber" if name == "track" else name: value for name, value in description.tags.items()
    }
    if description.channels > 2 and description.speakers:
        metadata["speakers"] = list(description.speakers)
    if description.bit_rate:
        metadata["bit_rate"] = description.bit_rate
    if description.origin and len(description.origin.tracks) > 1:
        metadata["sound_tracks"] = list(description.origin.tracks)
    return metadata


def _describe_model(path: Path) -> dict[str, Any]:
    """Return the size of a model, its range of frequency, and which parts it has."""
    model = load(path)
    breakpoints = model.breakpoints
    facts = {
        "kind": "model",
        "rate": model.rate,
        "channels": model.channels,
        "samples": model.length,
        "duration": model.duration,
        "partials": len(model.partials),
        "breakpoints": len(breakpoints.times),
    }
    if len(breakpoints.times):
        facts["lowest_hz"] = float(breakpoints.frequencies.min())
        facts["highest_hz"] = float(breakpoints.frequencies.max())
        facts["has_phases"] = not np.isnan(breakpoints.phases).all()
    facts["compact"] = model.compact
    facts["transients"] = len(model.transients)
    facts["has_noise_part"] = model.noise is not None
    facts["sources"] = list(model.sources)
    return facts
