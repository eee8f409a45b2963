"""Window design computes, from a window's transform, how long the window must be and how much zero padding it needs.

Widths and spacings are in bins of `rate / length` Hz. If two tones must lie K bins apart to be resolved, then tones
`df` Hz apart need a window of `K * rate / df` samples. After J. O. Smith, Spectral Audio Signal Processing.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..dsp.windows import STEPS_PER_BIN, Window, WindowSpec, main_lobe_edge, transform
from ..errors import InputError, check_choice, check_number
from ..peaks.qifft import best_exponent, min_padding
from ..runtime.recording import check_rate

# Under the second-moment rule, tones must lie this many standard deviations of the main lobe's power apart. The value
# makes that rule agree with the full-lobe rule on the Hann window.
_SEPARATION_IN_DEVIATIONS = 4 * np.sqrt(3)
# A frequency error is inaudible if it is under either of these limits.
_INAUDIBLE_BIAS_HZ = 1.0
_INAUDIBLE_RELATIVE_BIAS = 0.001


def side_lobe_level(window: Window) -> float | None:
    """Return the magnitude of the highest side lobe over that of the main lobe, or None if there are no side lobes."""
    edge = main_lobe_edge(window)
    return float(transform(window)[edge:].max()) if edge else None


def _width_at(window: Window, level: float) -> float:
    """Return the main lobe's full width, in bins, where its magnitude has fallen to `level` times its maximum."""
    magnitude = transform(window)
    first_below = int(np.argmax(magnitude < level))
    # The crossing is interpolated linearly between the two samples of the transform that enclose it.
    overshoot = (level - magnitude[first_below]) / (magnitude[first_below - 1] - magnitude[first_below])
    return float(2 * (first_below - overshoot) / STEPS_PER_BIN)


def main_lobe_widths(window: Window) -> dict[str, float]:
    """Return the main lobe's width in bins, by each definition that applies to this window."""
    power = transform(window) ** 2
    level = side_lobe_level(window)
    bins = np.arange(len(power)) / STEPS_PER_BIN
    # The second moment is that of the main lobe alone, since side lobes that fall slowly would make it infinite.
    lobe = slice(main_lobe_edge(window) or None)
    second_moment = np.trapezoid((bins**2 * power)[lobe]) / np.trapezoid(power[lobe])
    widths = {
        "-3 dB": _width_at(window, np.sqrt(0.5)),
        "-6 dB": _width_at(window, 0.5),
        "noise bandwidth": float(2 * np.trapezoid(power, bins)),
        "second moment": float(2 * np.sqrt(second_moment)),
    }
    if level is not None:
        widths["side-lobe level"] = _width_at(window, level)
        widths["null to null"] = 2 * main_lobe_edge(window) / STEPS_PER_BIN
    return widths


def separations(window: Window) -> dict[str, float]:
    """Return the bins that two tones must lie apart under each rule that applies. The last rule is the safest."""
    if window.depends_on_length:
        raise InputError(
            f"the window {window} has its width in samples, so no length can be designed for it; "
            "give the width as a share of the length, such as 0.125"
        )
    widths, edge = main_lobe_widths(window), main_lobe_edge(window)
    rules = {"second-moment": float(_SEPARATION_IN_DEVIATIONS * widths["second moment"] / 2)}
    if edge:
        rules["first-null"] = widths["null to null"] / 2
        # At this spacing, each tone's transform is flat under the other tone's peak, and so does not shift that peak.
        first_side_lobe_top = edge + int(np.argmax(np.diff(transform(window)[edge:]) < 0))
        rules["stationary-point"] = first_side_lobe_top / STEPS_PER_BIN
        rules["side-lobe-level"] = widths["side-lobe level"]
        rules["full-lobe"] = widths["null to null"]
    return rules


def resolving_bins(window: Window) -> float:
    """Return the least spacing, in bins, at which the main lobes of two tones do not overlap."""
    return list(separations(window).values())[-1]


@dataclass(frozen=True)
class WindowDesign:
    """The window length and the zero padding that `design_window` finds. A bin is `rate / length` Hz.

    Attributes:
        window: The window's name.
        main_lobe_widths: The main lobe's width in bins, by each definition.
        side_lobe_db: The level of the highest side lobe, or None if there are no side lobes.
        separations: The bins that two tones must lie apart, by each rule.
        rule: The rule that was used.
        length, duration: The window's length as an odd number of samples, and in seconds.
        bias_hz, bias_percent: The worst frequency error, in Hz and as a percentage of a bin.
        padding: The least ratio of the FFT's size to the length at which plain QIFFT keeps within that error.
        fft_size: The least power of two that is at least `padding * length`.
        power_scaled_padding: The least such ratio for power-scaled QIFFT.
        exponent: The power of the magnitude to which power-scaled QIFFT fits its parabola.
    """

    window: str
    main_lobe_widths: dict[str, float]
    side_lobe_db: float | None
    separations: dict[str, float]
    rule: str
    length: int
    duration: float
    bias_hz: float
    bias_percent: float
    padding: float
    fft_size: int
    power_scaled_padding: float
    exponent: float


def design_window(
    window: WindowSpec = "hann",
    *,
    rate: int,
    spacing: float | None = None,
    duration: float | None = None,
    rule: str | None = None,
    bias: str = "0.1%",
) -> WindowDesign:
    """Find the shortest window that resolves two tones, and the zero padding that it needs.

    Args:
        window: Any window of `scipy.signal.get_window`, such as "hann" or ("kaiser", 8.6).
        rate: The sample rate, in Hz.
        spacing: Hz between the tones. For harmonics, it is the fundamental.
        duration: The window's length in seconds, in place of `spacing`, to design the padding alone.
        rule: When tones count as resolved: "first-null", "stationary-point", "side-lobe-level", "full-lobe" (the
            default) or "second-moment".
        bias: The worst QIFFT frequency error: "0.1%" of a bin, "0.5Hz", or "inaudible" (1 Hz, or 0.1% of the lowest
            frequency, taken to be the spacing, if that is more).

    Returns:
        A `WindowDesign`.

    Example:
        >>> additive.design_window("hann", rate=48000, spacing=50).length
        3841

    References:
        J. O. Smith, Spectral Audio Signal Processing, "Sinusoidal Peak Interpolation".
    """
    shape, rate = Window.parse(window), check_rate(rate)
    rules = separations(shape)
    rule = list(rules)[-1] if rule is None else check_choice(f"the rule for the {shape} window", rule, rules)
    if (spacing is None) == (duration is None):
        raise InputError("give either the spacing (or fundamental) in Hz, or the window's duration in seconds")
    # The length is made odd (`| 1`), so that the window's centre falls on a sample.
    if spacing is None:
        length = round(check_number("duration", duration, 3 / rate, 3600, "seconds") * rate) | 1
    else:
        length = math.ceil(rules[rule] * rate / check_number("spacing", spacing, 0.001, rate / 2, "Hz")) | 1
    bin_width = rate / length
    bias_hz = _bias_in_hz(bias, bin_width, rules[rule] * bin_width)
    bias_bins = bias_hz / bin_width
    padding, power_scaled_padding = (min_padding(shape, bias_bins, power_scaled) for power_scaled in (False, True))
    level = side_lobe_level(shape)
    return WindowDesign(
        window=str(shape),
        main_lobe_widths=main_lobe_widths(shape),
        side_lobe_db=None if level is None else 20 * math.log10(level),
        separations=rules,
        rule=rule,
        length=length,
        duration=length / rate,
        bias_hz=bias_hz,
        bias_percent=100 * bias_hz / bin_width,
        padding=padding,
        fft_size=1 << math.ceil(math.log2(padding * length)),
        power_scaled_padding=power_scaled_padding,
        exponent=best_exponent(shape, power_scaled_padding),
    )


def _bias_in_hz(bias: str, bin_width: float, lowest_hz: float) -> float:
    """Parse the `bias` of `design_window` into Hz. `bin_width` is in Hz, and `lowest_hz` is the lowest tone."""
    text = str(bias).strip().lower()
    if text == "inaudible":
        return max(_INAUDIBLE_BIAS_HZ, _INAUDIBLE_RELATIVE_BIAS * lowest_hz)
    for unit, hz_per_unit in (("%", bin_width / 100), ("hz", 1.0)):
        with suppress(ValueError):
            if text.endswith(unit) and 0 < (value := float(text.removesuffix(unit))) < math.inf:
                return value * hz_per_unit
    raise InputError(f"bias is {bias!r}; give a positive share of a bin ('0.1%'), a frequency ('0.5Hz') or 'inaudible'")
