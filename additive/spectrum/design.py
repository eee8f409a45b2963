"""How long a window must be, computed from its transform. After J. O. Smith, Spectral Audio Signal Processing.

Widths and spacings are in bins (rate / length): tones `df` apart need `bins * rate / df` samples.
"""

import numpy as np

from ..errors import InputError
from .windows import STEPS_PER_BIN, Window, main_lobe_edge, transform

_MOMENTS_APART = 4 * np.sqrt(3)  # makes the second-moment rule agree with the full-lobe rule on the Hann window


def side_lobe_level(window: Window) -> float | None:
    """The highest side lobe over the main lobe's top, or None when there are no side lobes."""
    edge = main_lobe_edge(window)
    return float(transform(window)[edge:].max()) if edge else None


def _width_at(window: Window, level: float) -> float:
    magnitude = transform(window)
    step = int(np.argmax(magnitude < level))
    return float(2 * (step - (level - magnitude[step]) / (magnitude[step - 1] - magnitude[step])) / STEPS_PER_BIN)


def main_lobe_widths(window: Window) -> dict[str, float]:
    """The width by each definition that applies to this window."""
    power, level = transform(window) ** 2, side_lobe_level(window)
    bins = np.arange(len(power)) / STEPS_PER_BIN
    lobe = slice(main_lobe_edge(window) or None)  # side lobes that fall slowly would make the moment infinite
    widths = {
        "-3 dB": _width_at(window, np.sqrt(0.5)),
        "-6 dB": _width_at(window, 0.5),
        "noise bandwidth": float(2 * np.trapezoid(power, bins)),
        "second moment": float(2 * np.sqrt(np.trapezoid((bins**2 * power)[lobe]) / np.trapezoid(power[lobe]))),
    }
    if level is not None:
        widths["side-lobe level"] = _width_at(window, level)
        widths["null to null"] = 2 * main_lobe_edge(window) / STEPS_PER_BIN
    return widths


def separations(window: Window) -> dict[str, float]:
    """The spacing that two tones need under each rule that applies to this window. The last is the safest."""
    if window.depends_on_length:
        raise InputError(
            f"the window {window} has its width in samples, so no length can be designed for it; "
            "give the width as a share of the length, such as 0.125"
        )
    widths, edge = main_lobe_widths(window), main_lobe_edge(window)
    rules = {"second-moment": float(_MOMENTS_APART * widths["second moment"] / 2)}
    if edge:
        rules["first-null"] = widths["null to null"] / 2
        rules["stationary-point"] = (edge + int(np.argmax(np.diff(transform(window)[edge:]) < 0))) / STEPS_PER_BIN
        rules["side-lobe-level"] = widths["side-lobe level"]
        rules["full-lobe"] = widths["null to null"]
    return rules


def resolving_bins(window: Window) -> float:
    """The spacing at which two main lobes no longer overlap."""
    return list(separations(window).values())[-1]
