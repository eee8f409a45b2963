"""What `additive info` says about a file."""

from pathlib import Path
from typing import Any

import numpy as np

from ..io.audio.reading import open_audio
from ..io.partials.formats import FORMATS, load


def describe(path: Path) -> dict[str, Any]:
    if path.suffix.lower() not in FORMATS:
        with open_audio(path) as file:
            facts = {"kind": "audio", "rate": file.rate, "channels": file.channels, "samples": file.length}
            facts |= {"duration": file.length / file.rate, "encoding": file.description.subtype or "compressed"}
            return facts | file.description.tags
    model = load(path)
    points = model._points
    facts = {"kind": "model", "rate": model.rate, "channels": model.channels, "samples": model.length}
    facts |= {"duration": model.duration, "partials": len(model.partials), "breakpoints": len(points.times)}
    if len(points.times):
        facts |= {"lowest_hz": float(points.frequencies.min()), "highest_hz": float(points.frequencies.max())}
        facts["has_phases"] = not np.isnan(points.phases).all()
    return facts | {"has_noise_part": model._noise is not None, "sources": list(model.sources)}
