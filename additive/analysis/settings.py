"""The options of the analysis, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from ..dsp.windows import Window, WindowSpec
from ..errors import InputError, check_choice, check_number, check_whole
from ..estimation.design import resolving_bins
from ..peaks.framing import odd_length
from ..tracking.matchers import Matcher
from ..tracking.tracker import MATCHERS, MAX_HOP, MAX_PEAKS, MIN_HOP
from . import adaptive

MAX_WINDOW = 4.0  # seconds
_MIN_WINDOW_SAMPLES = 9


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `analyze`, which describes each of them. Making one checks their values."""

    window: WindowSpec = "hann"
    window_duration: float | None = None
    min_spacing: float | None = None
    hop_duration: float = 0.0058
    max_partials: int = 100
    floor_db: float = -90.0
    min_duration: float = 0.01
    matcher: Matcher = "compiled"
    refine: bool = True
    noise_part: bool = False
    compact: bool = False

    def __post_init__(self) -> None:
        Window.parse(self.window)
        check_number("hop_duration", self.hop_duration, MIN_HOP, MAX_HOP, "seconds")
        check_whole("max_partials", self.max_partials, 1, MAX_PEAKS)
        check_number("floor_db", self.floor_db, -200, 0, "dB, relative to a frame's strongest peak")
        check_number("min_duration", self.min_duration, 0, 10, "seconds")
        if not callable(self.matcher):
            check_choice("matcher", self.matcher, MATCHERS)
        if self.window_duration is not None and self.min_spacing is not None:
            raise InputError("window_duration and min_spacing both set the window's length; give only one")
        if self.compact and (changed := self._changed_from_default() - {"compact", "noise_part"}):
            raise InputError(f"the compact analysis finds its own settings; leave out {', '.join(sorted(changed))}")

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the options out of the arguments of a public function, which spells each of them out for its users."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    def _changed_from_default(self) -> set[str]:
        return {field.name for field in fields(self) if getattr(self, field.name) != field.default}

    def hop(self, rate: int) -> int:
        """Return the samples between frames."""
        return max(round(self.hop_duration * rate), 1)

    def window_lengths(self, rate: int) -> list[int]:
        """Return the odd window lengths in samples to choose from: several, unless an option fixes one."""
        if self.min_spacing is not None:
            bins = resolving_bins(Window.parse(self.window))
            highest = bins * rate / _MIN_WINDOW_SAMPLES
            spacing = check_number("min_spacing", self.min_spacing, bins / MAX_WINDOW, highest, "Hz")
            return [odd_length(math.ceil(bins * rate / spacing) + 1)]  # rounded up, so that it does resolve them
        if self.window_duration is not None:
            shortest = _MIN_WINDOW_SAMPLES / rate
            durations = [check_number("window_duration", self.window_duration, shortest, MAX_WINDOW, "seconds")]
        else:  # A window under two hops would skip some of the sound, so all grow until the shortest spans two.
            scale = max(1, 2 * self.hop_duration / adaptive.DURATIONS[0])
            durations = [scale * duration for duration in adaptive.DURATIONS]
        return [odd_length(duration * rate) for duration in durations]
