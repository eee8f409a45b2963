"""Pictures of partials and spectrograms. The work follows the picture's size, not the sound's length."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from .dsp.overview import overview
from .errors import check_choice
from .model import Model
from .model.breakpoints import Breakpoints
from .model.noise_bands import NoiseBands, powers_at
from .model.note import rows_in
from .model.peaks import Peaks
from .model.sampling import with_breakpoints_at
from .runtime.recording import ArrayRecording, Recording
from .synthesis.bank import Played

_COLUMNS, _ROWS = 1200, 500
_MAX_POINTS = 250_000  # the loudest are drawn; more would only fill the picture
_RANGE_DB, _SHADES = 60, 12
_LOWEST_HZ = 20
_BACKDROP = LinearSegmentedColormap.from_list("backdrop", ["#000000", "#0d0f14", "#474d5c"])
_NOISE = LinearSegmentedColormap.from_list("noise", ["#000000", "#10222b", "#3f7383"])
_TRANSIENT_COLOUR = "#5fd38d"
_SHADED_PIECES = 200  # into which a compact model's long segments are cut, so that their colour follows their level
_COLOURS = ("#ffb454", "#4fc1ff", "#7ee787", "#ff7b9c", "#c49bff", "#f2e863", "#4fe3d0", "#ff8a5c")
_LEVELS = ListedColormap(colormaps["plasma"](np.linspace(0.2, 1, 256)))


def _set_axes(ax: Any, rate: int, scale: str) -> float:
    """Time against frequency. Returns the highest frequency shown."""
    logarithmic, highest = check_choice("scale", scale, ("log", "linear")) == "log", min(rate / 2, 20_000)
    ax.set(yscale=scale, ylim=(_LOWEST_HZ * logarithmic, highest), xlabel="time (s)", ylabel="frequency (Hz)")
    if logarithmic:
        ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda hz, _: f"{hz / 1000:g}k" if hz >= 1000 else f"{hz:g}"))
    return highest


def _draw_spectrogram(ax: Any, recording: Recording, scale: str, shades: Any, top_db: float | None = None) -> float:
    highest, duration = _set_axes(ax, recording.rate, scale), max(recording.length, 1) / recording.rate
    edges = np.geomspace(_LOWEST_HZ, highest, _ROWS + 1) if scale == "log" else np.linspace(0, highest, _ROWS + 1)
    times = np.linspace(0, duration, _COLUMNS + 1)
    levels = overview(recording, (times[1:] + times[:-1]) / 2, edges)
    top_db = max(float(levels.max()), -150) if top_db is None else top_db
    ax.pcolormesh(times, edges, levels.T, cmap=shades, vmin=top_db - 90, vmax=top_db, rasterized=True)
    ax.set_xlim(0, duration)
    return top_db


def _draw_noise(ax: Any, model: Model, noise: NoiseBands, scale: str) -> None:
    """Shade the noise part's power in each hertz."""
    _set_axes(ax, model.rate, scale)
    times = np.linspace(0, max(model.length, 1) / model.rate, _COLUMNS + 1)
    densities = powers_at(noise, (times[1:] + times[:-1]) / 2).mean(axis=1) / np.diff(noise.edges)
    levels = 10 * np.log10(densities.T + 1e-30)
    top = max(levels.max(), -200)
    ax.pcolormesh(times, noise.edges.clip(1), levels, cmap=_NOISE, vmin=top - _RANGE_DB, vmax=top, rasterized=True)
    ax.set_xlim(0, times[-1])


def _draw_transients(ax: Any, model: Model) -> None:
    """Draw a line at each transient, the stronger the bolder."""
    peaks_db = np.array([20 * np.log10(np.abs(transient.samples).max() + 1e-30) for transient in model.transients])
    shares = np.clip(1 + (peaks_db - peaks_db.max(initial=-600)) / _RANGE_DB, 0.2, 1)
    times, width = [transient.time for transient in model.transients], np.clip(100 / (len(shares) + 1), 0.2, 1.5)
    colours = [(_TRANSIENT_COLOUR, share) for share in shares.tolist()]
    ax.vlines(times, *ax.get_ylim(), colors=colours or None, linewidths=width * shares)


def _name_parts(ax: Any, model: Model, backdrop: str) -> None:
    """Put a key to the three parts above the picture."""
    handles = [
        Line2D([], [], color=_LEVELS(0.8), label=f"sines ({len(model.partials):,})"),
        Line2D([], [], color=_TRANSIENT_COLOUR, label=f"transients ({len(model.transients):,})"),
        Patch(color=(_NOISE if backdrop == "noise" else _BACKDROP)(0.9), label=backdrop),
    ]
    key = ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0)
    ax.add_artist(key).set_clip_on(False)  # so that it stays beside a key to the sources


def _visible_hops(points: Breakpoints, duration: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows at which each drawn hop starts and ends, at most one a column for a partial, and its level in dB."""
    kept = np.diff((points.times * (_COLUMNS / duration)).astype(np.int32), prepend=-1) != 0
    kept[points.offsets[:-1]] = kept[points.offsets[1:] - 1] = True
    rows = np.flatnonzero(kept)
    peaks = np.maximum.reduceat(points.amplitudes.max(axis=1), rows)
    within = np.flatnonzero(~np.isin(rows[1:], points.offsets))
    levels = 20 * np.log10(np.maximum(peaks[within], points.amplitudes[rows[within + 1]].max(axis=1)) + 1e-30)
    least = np.partition(levels, -_MAX_POINTS)[-_MAX_POINTS] if len(levels) > _MAX_POINTS else -np.inf
    shown = np.flatnonzero(levels >= max(least, levels.max(initial=-600) - _RANGE_DB))[: 2 * _MAX_POINTS]
    return rows[within[shown]], rows[within[shown] + 1], levels[shown]


def _draw_hops(ax: Any, points: Breakpoints, starts: np.ndarray, ends: np.ndarray, **style: Any) -> None:
    """One line with gaps is drawn far faster than many lines."""
    rows = np.column_stack([starts, ends, np.full(len(starts), -1)])
    runs_on = np.append(ends[:-1] == starts[1:], False)[: len(starts)]
    rows = rows[np.column_stack([np.ones(len(starts), bool), ~runs_on, ~runs_on])]
    ax.plot(np.where(rows < 0, np.nan, points.times[rows]), points.frequencies[rows], solid_capstyle="butt", **style)


def _colours_of_notes(points: Breakpoints) -> np.ndarray:
    """An index into the colours for each breakpoint, or -1. A note takes the one that has been free longest."""
    from .grouping.notes import notes_of

    colours, ends = np.full(len(points.times), -1, np.int8), np.zeros(len(_COLOURS))
    for note in notes_of(points):
        colours[rows_in(points, note)] = free = ends.argmin()
        ends[free] = note.end
    return colours


def draw_model(ax: Any, model: Model, sound: Recording | None, scale: str, color: str) -> None:
    check_choice("color", color, ("level", "source", "note"))
    points, labels, compact = model.breakpoints, model.labels, model.compact
    if compact and model.noise and not sound:
        _draw_noise(ax, model, model.noise, scale)
    else:
        _draw_spectrogram(ax, sound or Played(model.breakpoints, model.rate, model.length), scale, _BACKDROP)
    if compact:
        _draw_transients(ax, model)
        _name_parts(ax, model, backdrop="spectrogram" if sound or not model.noise else "noise")
        points = with_breakpoints_at(points, np.linspace(0, model.duration, _SHADED_PIECES))
    if len(points.times) < 2:
        return
    starts, ends, levels = _visible_hops(points, ax.get_xlim()[1])
    points = points if compact else points._replace(frequencies=points.steady_frequencies())
    boldest = np.clip(4e4 / (len(starts) + 1), 0.35, 1.5)
    top = levels.max(initial=-600)
    shades = np.minimum((levels - top + _RANGE_DB) / _RANGE_DB * _SHADES, _SHADES - 1).astype(int)
    by_source = color == "source" and labels is not None
    groups, palette = np.zeros(len(starts), int), []
    if color == "note":
        groups, palette = _colours_of_notes(points)[starts], [*_COLOURS, "grey"]
    elif by_source and labels:
        groups, names = (
            labels.indices[np.searchsorted(points.offsets, starts, "right") - 1],
            [*model.sources, "rest"],
        )
        palette = ["grey" if name == "rest" else _COLOURS[i % len(_COLOURS)] for i, name in enumerate(names)]
    for shade, group in sorted(set(zip(shades.tolist(), groups.tolist(), strict=True))):
        share, chosen = (shade + 0.5) / _SHADES, (shades == shade) & (groups == group)
        style = {"color": palette[group] if palette else _LEVELS(share), "alpha": 0.35 + 0.65 * share}
        _draw_hops(ax, points, starts[chosen], ends[chosen], linewidth=0.25 + boldest * share**2, **style)
    if by_source:
        handles = [ax.plot([], [], color=shade)[0] for shade in palette[:-1][:20]]
        for text in ax.legend(
            handles, model.sources[:20], loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        ).get_texts():
            text.set_parse_math(False)
    elif not palette:
        ax.figure.colorbar(
            ScalarMappable(Normalize(top - _RANGE_DB, top), _LEVELS), ax=ax, label="partial level (dB)", pad=0.01
        )


def _new_axes() -> Any:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(11, 5), layout="constrained")[1]


def plot_peaks(peaks: Peaks, ax: Any, audio: ArrayLike | None, scale: str) -> Any:
    ax = _new_axes() if ax is None else ax
    if audio is None:
        _set_axes(ax, peaks.rate, scale)
        ax.set_facecolor(_BACKDROP(0.5))
    else:
        _draw_spectrogram(ax, ArrayRecording(audio, peaks.rate), scale, _BACKDROP)
    top = peaks.amplitudes.max(initial=1e-30)
    frames, columns = np.nonzero(peaks.amplitudes >= top * 10 ** (-_RANGE_DB / 20))
    shown = np.argsort(peaks.amplitudes[frames, columns])[-_MAX_POINTS:]  # the loudest last, and so on top
    places = frames[shown], columns[shown]
    levels, top_db = 20 * np.log10(peaks.amplitudes[places]), 20 * np.log10(top)
    sizes = np.clip(4e4 / (len(shown) + 1), 1, 12) * (0.3 + (levels - top_db) / _RANGE_DB + 1)
    style = {"cmap": _LEVELS, "vmin": top_db - _RANGE_DB, "vmax": top_db, "linewidths": 0, "rasterized": True}
    dots = ax.scatter(peaks.times[places[0]], peaks.frequencies[places], sizes, levels, **style)
    ax.figure.colorbar(dots, ax=ax, label="peak level (dB)", pad=0.01)
    return ax


def plot_model(model: Model, ax: Any, audio: ArrayLike | None, scale: str, color: str) -> Any:
    ax = _new_axes() if ax is None else ax
    draw_model(ax, model, None if audio is None else ArrayRecording(audio, model.rate), scale, color)
    return ax


def model_figure(model: Model, sound: Recording | None = None, scale: str = "log", color: str | None = None) -> Figure:
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    draw_model(figure.subplots(), model, sound, scale, color or ("source" if model.sources else "level"))
    return figure


def comparison_figure(before: Recording, after: Recording, speeds: tuple[np.ndarray, np.ndarray] | None) -> Figure:
    """Two spectrograms on one scale of level, and under them any `speeds` at their times."""
    figure, heights = Figure(figsize=(12, 10 if speeds else 8), layout="constrained"), [2, 2, 1] if speeds else [2, 2]
    upper, lower, *strip = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    _draw_spectrogram(lower, after, "log", "magma", _draw_spectrogram(upper, before, "log", "magma"))
    upper.set(title="before", xlabel="")
    lower.set(title="after", xlabel="" if speeds else "time (s)")
    if speeds:
        strip[0].plot(speeds[0], 100 * (speeds[1] - 1), linewidth=0.7)
        strip[0].set(xlabel="time (s)", ylabel="speed error (%)")
    figure.colorbar(upper.collections[0], ax=[upper, lower], label="level (dB)", pad=0.01)
    return figure
