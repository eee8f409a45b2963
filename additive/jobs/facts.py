"""What `additive info` says about a file."""

from pathlib import Path
from typing import Any

import numpy as np

from ..io.audio.description import Description
from ..io.audio.reading import open_audio
from ..io.partials.formats import FORMATS, load


def _labels(description: Description) -> dict[str, Any]:
    tracks = description.origin.tracks if description.origin else ()
    known = {
        "speakers": description.channels > 2 and list(description.speakers or ()),
        "bit_rate": description.bit_rate,
        "sound_tracks": len(tracks) > 1 and list(tracks),
    }
    tags = {"tracknumber" if name == "track" else name: value for name, value in description.tags.items()}
    return tags | {name: value for name, value in known.items() if value}


def describe(path: Path, track: int | None = None) -> dict[str, Any]:
    if path.suffix.lower() not in FORMATS:
        with open_audio(path, track) as file:
            facts = {"kind": "audio", "rate": file.rate, "channels": file.channels, "samples": file.length}
            facts |= {"duration": file.length / file.rate, "encoding": file.description.subtype or "compressed"}
            return facts | {name: value for name, value in _labels(file.description).items() if name not in facts}
    model = load(path)
    points = model.breakpoints
    facts = {"kind": "model", "rate": model.rate, "channels": model.channels, "samples": model.length}
    facts |= {"duration": model.duration, "partials": len(model.partials), "breakpoints": len(points.times)}
    if len(points.times):
        facts |= {"lowest_hz": float(points.frequencies.min()), "highest_hz": float(points.frequencies.max())}
        facts["has_phases"] = not np.isnan(points.phases).all()
    facts |= {"compact": model.compact, "transients": len(model.transients)}
    return facts | {"has_noise_part": model.noise is not None, "sources": list(model.sources)}
