"""The noise floor: from a sample of the noise, or from the recording itself.

Noise power is summed over channels, and scaled so that white noise has its variance in every bin.
"""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..runtime.blocks import ordered_map, report, spans
from ..runtime.recording import Recording
from ..spectrum.stft import Stft, size_near, summed_power

MIN_SAMPLE, MAX_SAMPLE = 0.1, 30.0  # seconds; of a longer sample only the start is used
_TINY = 1e-30
_CELL_FRAMES = 6
_QUANTILE = 0.3
_SCATTER = 2.05  # the relative scatter of that quantile, times the root of the number of values
_POOL_BINS = 80
_AGREEMENT = 0.75  # the share of a band's cells that must lie at its floor
_PINK = -3.2  # dB an octave: the steepest that the floor is assumed to be where it cannot be seen
_DB = 10 / np.log(10)


class NoiseFloor(ABC):
    @abstractmethod
    def power(self, size: int, times: np.ndarray) -> np.ndarray:
        """Noise power in the bins of a frame of `size` samples at `times`; broadcasts to (times, bins)."""

    def mean_power(self, duration: float) -> float:
        return float(self.power(2048, np.linspace(0, duration, 50)).mean())


def _silent_frames(rows: np.ndarray, stft: Stft) -> np.ndarray:
    """Which whole frames touch digital silence, where there is no noise to measure."""
    run = max(stft.size // 16, 4)
    silent = ~rows[:, : rows.shape[1] // run * run].reshape(len(rows), -1, run).any(axis=(0, 2))
    return np.max(np.lib.stride_tricks.sliding_window_view(silent, stft.size // run)[:: stft.hop // run], axis=1)


class SampledFloor(NoiseFloor):
    """The steady spectrum of a sample, with any tones in it kept sharp."""

    def __init__(self, sample: Recording, channels: int) -> None:
        if sample.length < MIN_SAMPLE * sample.rate - 1:
            seconds = sample.length / sample.rate
            raise InputError(
                f"the noise sample lasts {seconds:.3g} s; give at least {MIN_SAMPLE} s, and 1 s if you can"
            )
        rows = sample.read_rows(0, min(sample.length, round(MAX_SAMPLE * sample.rate)))
        self._rows, self._scale = rows - rows.mean(axis=1, keepdims=True), channels / sample.channels
        self._spectra: dict[int, np.ndarray] = {}
        if not self._rows.any() or _silent_frames(rows, Stft(size_near(0.02, sample.rate))).all():
            raise InputError("the noise sample is silent; choose a stretch that holds the noise and nothing else")

    def power(self, size: int, times: np.ndarray) -> np.ndarray:
        if size not in self._spectra:
            self._spectra[size] = (self._scale * self._measure(size) + _TINY).astype(np.float32)
        return self._spectra[size]

    def _measure(self, size: int) -> np.ndarray:
        stft = Stft(size)
        silent = _silent_frames(self._rows, stft) if self._rows.shape[1] >= 2 * size else np.ones(1, bool)
        if silent.all():
            return np.interp(np.arange(size // 2 + 1) / 2, np.arange(size // 4 + 1), self._measure(size // 2))
        power = summed_power(stft.of_whole_frames(self._rows))[~silent]
        mean, averages = power.mean(axis=0), len(power) / 2 + 0.5
        # Average over neighbouring bins until the estimate is steady, except where a tone stands out.
        width = int(np.clip(200 / averages, 1, size / 512)) | 1
        typical = ndimage.median_filter(mean, 2 * width + 5, mode="mirror")
        ceiling = typical * (1 + 4 / np.sqrt(averages))
        hiss = np.where(mean > ceiling, typical, mean)
        return np.where(mean > ceiling, mean, ndimage.uniform_filter1d(hiss, width, mode="mirror"))


class EstimatedFloor(NoiseFloor):
    """The floor of a recording that may never pause.

    The spectrogram is cut into cells of about a third of an octave by a quarter of a second. A low quantile of a
    cell's power sees between the partials. In a band where most cells agree on that level, it is noise. Where they
    do not, music fills the band, and the floor is drawn in from the bands that do.
    """

    def __init__(self, recording: Recording) -> None:
        self._rate, self._stft = recording.rate, Stft(size_near(0.09, recording.rate), 2)
        while self._stft.size > 64 and recording.length < (_CELL_FRAMES + 1) * self._stft.hop:
            self._stft = Stft(self._stft.size // 2, 2)
        self._edges = _band_edges(self._stft.size // 2)
        self._octaves = np.log2(np.sqrt(self._edges[:-1] * (self._edges[1:] - 1)) / self._stft.size)
        self._cell_duration = _CELL_FRAMES * self._stft.hop / self._rate
        cells = max((recording.length - self._stft.hop) // (_CELL_FRAMES * self._stft.hop), 1)
        blocks, measured = spans(cells, 32), []
        for (_, stop), block in zip(blocks, ordered_map(lambda s: self._cells(recording, *s), blocks), strict=True):
            measured.append(block)
            report("measuring the noise", stop, cells)
        levels, means = np.concatenate(measured, axis=1)
        heard = np.flatnonzero(np.isfinite(levels[:, 0]))
        self._levels = np.full(levels.shape, _DB * np.log(_TINY))
        if len(heard):
            nearest = np.rint(np.interp(np.arange(cells), heard, np.arange(len(heard)))).astype(int)
            crests, levels = (means - levels)[heard], levels[heard]
            live = _live_bands(np.median(levels, axis=0), self._octaves + np.log2(self._rate))
            levels[:, :live] = self._follow(levels[:, :live], crests[:, :live])
            levels[:, live:] = np.median(levels[:, live:], axis=0)
            levels[:, live : live + 1] = levels[:, live - 1 : live]  # the band that the wall runs through
            self._levels = levels[nearest]

    def power(self, size: int, times: np.ndarray) -> np.ndarray:
        cells = np.clip(times / self._cell_duration, 0, len(self._levels) - 1).astype(int)
        wanted, rows = np.unique(cells, return_inverse=True)
        octaves = np.log2(np.maximum(np.arange(size // 2 + 1), 0.5) / size)
        levels = np.array([np.interp(octaves, self._octaves, self._levels[cell]) for cell in wanted])
        return np.exp(levels / _DB).astype(np.float32)[rows]

    def _cells(self, recording: Recording, start: int, stop: int) -> np.ndarray:
        """Each cell's level in dB as if it held noise alone (NaN in digital silence), and its mean level."""
        stft, span = self._stft, _CELL_FRAMES * self._stft.hop
        rows = recording.read_rows(start * span, stop * span + stft.hop)
        power = np.abs(stft.of_whole_frames(rows)).reshape(len(rows), stop - start, _CELL_FRAMES, -1) ** 2
        levels, means = np.empty((2, stop - start, len(self._edges) - 1))
        for band, (low, high) in enumerate(pairwise(self._edges)):
            values = power[..., low:high].reshape(len(rows), stop - start, -1)
            rank = int(_QUANTILE * values.shape[2])
            expected = np.sum(1 / (values.shape[2] - np.arange(rank + 1)))  # of that rank among unit exponentials
            levels[:, band] = np.partition(values, rank, axis=2)[..., rank].sum(axis=0) / expected
            means[:, band] = values.mean(axis=2).sum(axis=0)
        levels = _DB * np.log(levels + _TINY) + self._scatter() ** 2 / (2 * _DB)
        levels[_silent_frames(rows, stft).reshape(-1, _CELL_FRAMES).any(axis=1)] = np.nan
        return np.stack([levels, _DB * np.log(means + _TINY)])

    def _scatter(self) -> np.ndarray:
        """The standard deviation in dB of each band's cells in steady noise."""
        return _DB * _SCATTER / np.sqrt(_CELL_FRAMES * np.diff(self._edges))

    def _follow(self, levels: np.ndarray, crests: np.ndarray) -> np.ndarray:
        """The floor in each cell: a slow overall level, and a shape that is found afresh every few seconds."""
        cells, second = len(levels), max(round(1 / self._cell_duration), 1)
        departures = levels - np.quantile(levels, 0.2, axis=0)
        overall = np.quantile(departures[:, levels.shape[1] * 2 // 3 :], 0.25, axis=1)
        # An opening removes whatever rises and falls within seconds, and keeps ramps and steps.
        overall = ndimage.grey_opening(
            ndimage.median_filter(overall, 3, mode="nearest"), 6 * second + 1, mode="reflect"
        )
        overall = ndimage.uniform_filter1d(overall, second | 1, mode="nearest")[:, None]
        levelled, width = levels - overall, min(12 * second, cells)
        centres = np.arange(0, cells + 2 * second, 2 * second)
        starts = np.clip(centres - width // 2, 0, cells - width)
        shapes = np.array([self._shape(levelled[s : s + width], crests[s : s + width]) for s in starts])
        return overall + np.array([np.interp(np.arange(cells), centres, band) for band in shapes.T]).T

    def _shape(self, levels: np.ndarray, crests: np.ndarray) -> np.ndarray:
        # A narrow band scatters too much to tell music from noise, so each is judged together with its neighbours.
        bands = levels.shape[1]
        widths, octaves = np.diff(self._edges)[:bands], self._octaves[:bands]
        centres = self._edges[:bands] + widths / 2
        pools = widths * (np.abs(centres[:, None] - np.maximum(centres, _POOL_BINS / 2)[None]) <= _POOL_BINS / 2).T
        scatter = np.hypot(_DB * _SCATTER / np.sqrt(_CELL_FRAMES * pools.sum(axis=1).clip(1)), 0.3)
        pooling = (pools / pools.sum(axis=1, keepdims=True).clip(1)).T
        pooled = levels @ pooling
        excess = pooled - _lowest_mode(pooled, scatter)
        agreeing, near = np.abs(excess) < 2 * scatter, excess < 2 * scatter + 3
        # Cells far above the mode are no evidence against it, provided that it recurs: the music pauses.
        recurs = agreeing.sum(axis=0) >= max(5, 0.25 * len(levels))
        agreement = agreeing.sum(axis=0) / np.where(recurs, near.sum(axis=0), len(levels))
        steady = ndimage.median_filter(agreement, 3, mode="mirror") >= _AGREEMENT
        pauses = np.mean((excess < 2.5) & (crests @ pooling < 1.5), axis=0)  # near the floor, and as even as noise
        lowest = _lowest_mode(levels, np.hypot(self._scatter()[:bands], 0.3))
        # Hiss is smooth: a bump of a few bands is a held note.
        lowest = ndimage.grey_opening(lowest + 3 * octaves, 5, mode="nearest") - 3 * octaves
        return _drawn_in(octaves + np.log2(self._rate), lowest, steady, pauses)


def _live_bands(levels: np.ndarray, octaves: np.ndarray) -> int:
    """How many bands lie below the wall that a codec or an earlier sample rate left. Above it is nothing to learn."""
    beyond = np.maximum.accumulate(levels[::-1])[::-1]
    walls = np.flatnonzero((levels[:-2] - beyond[2:] > 22) & (octaves[:-2] > np.log2(2500)))
    if not len(walls):
        return len(levels)
    return int(walls[0] + 1 + (levels[walls[0] + 1] > levels[walls[0]] - 1.5))


def _lowest_mode(levels: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    mode = np.minimum(np.quantile(levels, 0.1, axis=0) + scatter, np.median(levels, axis=0))
    for _ in range(3):
        weights = np.exp(-0.5 * ((levels - mode) / (1.3 * scatter)) ** 2)
        mode += np.sum(weights * (levels - mode), axis=0) / (weights.sum(axis=0) + 1e-9)
    return mode


def _band_edges(bins: int) -> np.ndarray:
    edges = [2]
    while edges[-1] < bins:
        edges.append(edges[-1] + int(np.clip(0.2 * edges[-1], 4, max(bins // 24, 4))))
    return np.array([*edges[:-2], bins])


def _drawn_in(octaves: np.ndarray, levels: np.ndarray, steady: np.ndarray, pauses: np.ndarray) -> np.ndarray:
    """Keep the steady bands' levels. The others lie no higher than a line drawn down from the bands above."""
    known_at, known = octaves[steady], levels[steady]
    # Music and filters can only steepen a slope, so the gentlest one seen is the safest.
    stretches = [octaves > octaves[-1] - 1.5, steady & (octaves < known_at.min(initial=np.inf) + 2)]
    slopes = [np.polyfit(octaves[bands], levels[bands], 1)[0] for bands in stretches if bands.sum() > 3]
    slope = np.clip(max(slopes, default=_PINK), _PINK, 0)
    # What lies above a filter's roll-off says nothing about a plateau of noise below it.
    flat = np.array([np.ptp(levels[(octaves > at - 1) & (octaves <= at)]) < 4 for at in octaves])
    pausing = (pauses >= 0.25) & (octaves > np.log2(2000))
    cliffs = flat & pausing & (levels > np.minimum.accumulate(levels[::-1])[::-1] + 20)
    trusted, line = steady | (pausing & np.maximum.accumulate(cliffs)), levels.copy()
    line[-1] -= 12 * (not (trusted[-1] or pausing[-1]))  # music fills even the top band
    for band in np.flatnonzero(~trusted[:-1])[::-1]:
        line[band] = min(levels[band], line[band + 1] + slope * (octaves[band] - octaves[band + 1]))
    between = np.interp(octaves, known_at, known, left=-np.inf, right=-np.inf) if len(known) else line
    return np.minimum(levels, np.maximum(line, between))
