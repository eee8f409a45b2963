"""A model as plain data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..errors import check_whole
from ..runtime.recording import Layout, check_rate
from .breakpoints import MAX_SECONDS, Breakpoints, Labels
from .lists import Partials
from .noise_bands import NoiseBands
from .transient import Transient

AnyModel = TypeVar("AnyModel", bound="ModelData")
Range = tuple[float | None, float | None] | None


@dataclass(frozen=True, eq=False)
class Contents:
    """What a model holds. The stages work on this; users see it through the model's methods."""

    points: Breakpoints
    layout: Layout
    labels: Labels | None = None
    noise: NoiseBands | None = None
    stretches: tuple[tuple[np.ndarray, np.ndarray], ...] = ()  # each one's times before and after, for markers
    semitones: float = 0.0  # by which all of it has been transposed, for the key and a sampler's root note
    transients: tuple[Transient, ...] = ()  # in order of time
    compact: bool = False  # whether breakpoints lie only where the curves bend, and so on no common grid

    def __post_init__(self) -> None:
        for values in (*self.points, *(self.noise or ())):
            values.flags.writeable = False


@dataclass(frozen=True, eq=False, repr=False)
class ModelData:
    """A model without its methods, which is all that a stage needs."""

    _contents: Contents
    rate: int
    length: int

    @property
    def partials(self) -> Partials:
        return Partials(self._contents.points, self._contents.labels)

    @property
    def transients(self) -> tuple[Transient, ...]:
        return self._contents.transients

    @property
    def noise(self) -> NoiseBands | None:
        return self._contents.noise

    @property
    def channels(self) -> int:
        return self._contents.points.amplitudes.shape[1]

    @property
    def duration(self) -> float:
        return self.length / self.rate

    @property
    def sources(self) -> tuple[str, ...]:
        """The names of the sources that partials belong to, if they were labelled."""
        return () if self._contents.labels is None else self._contents.labels.names


def contents_of(model: ModelData) -> Contents:
    return model._contents


def source_of_each(model: ModelData) -> list[str | None]:
    """Each partial's source, if it has one."""
    labels = contents_of(model).labels
    return labels.each() if labels else [None] * len(model.partials)


def holding(model: AnyModel, contents: Contents) -> AnyModel:
    """A model of the same rate and length, with other contents."""
    return replace(model, _contents=contents)


def model_of(points: Breakpoints, rate: int, length: int | None, labels: Labels | None = None) -> ModelData:
    """Check a rate and a length that came from outside, and make the model."""
    rate = check_rate(rate)
    if length is None:
        length = int(np.ceil(points.times.max(initial=0) * rate - 1e-6))
    length = check_whole("length", length, 0, MAX_SECONDS * rate, "samples")
    return ModelData(Contents(points, Layout(flat=points.amplitudes.shape[1] == 1), labels), rate, length)
