"""This module draws partials, peaks and spectrograms with matplotlib.

The work depends on the size of the picture, and not on the length of the sound. A partial is drawn as straight
segments, with at most one for each column of the picture. Segments are sorted into a few steps of level, and all those
of one step and one colour are drawn as a single line.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from .dsp.overview import spectrogram_levels
from .errors import check_choice
from .model import Model, Note
from .model.breakpoints import Breakpoints
from .model.noise_bands import NoiseBands, powers_at
from .model.note import breakpoints_of_note
from .model.peaks import Peaks
from .model.sampling import with_breakpoints_at
from .runtime.recording import ArrayRecording, Recording
from .synthesis.playback import SynthesizedPartials

# A picture has this many columns of time and rows of frequency.
_COLUMNS = 1200
_ROWS = 500
_MIN_HZ = 20
_MAX_HZ = 20_000
# The lowest band of the noise part starts at 0 Hz, which a logarithmic axis cannot show. It is drawn from here instead.
_MIN_BAND_EDGE_HZ = 1
# Only this many of the loudest segments or peaks are drawn. More would only fill the picture.
MAX_DRAWN = 250_000
_MAX_LEGEND_SOURCES = 20

# Partials, peaks, transients and the noise part are shown down to this far below the loudest.
_RANGE_DB = 60
# That range is divided into this many steps of colour and line width.
_LEVEL_STEPS = 12
# A spectrogram has a wider range, so that it also shows what lies under the partials.
_SPECTROGRAM_RANGE_DB = 90
# The top of a colour scale is at least this, so that silence is drawn dark. The noise part is a density in dB per
# hertz, so its numbers are lower.
_MIN_SPECTROGRAM_TOP_DB = -150
_MIN_NOISE_TOP_DB = -200
# This is the level of 1e-30, which is added to amplitudes before the logarithm is taken.
_SILENCE_DB = -600
# A compact model's partials get extra breakpoints at this many evenly spaced instants, so that the colour of a long hop
# follows its level.
_EXTRA_BREAKPOINT_COUNT = 200

# The more things are drawn, the smaller each is: they share a budget of line width or dot area, within (least, most)
# limits. Widths are in points, and areas in square points.
_SEGMENT_WIDTH_BUDGET = 4e4
_SEGMENT_WIDTH_LIMITS = 0.35, 1.5
_TRANSIENT_WIDTH_BUDGET = 100
_TRANSIENT_WIDTH_LIMITS = 0.2, 1.5
_DOT_AREA_BUDGET = 4e4
_DOT_AREA_LIMITS = 1, 12
# Fainter things are drawn smaller and more transparent. These minima keep the faintest visible.
_MIN_SEGMENT_WIDTH = 0.25
_MIN_SEGMENT_OPACITY = 0.35
_MIN_TRANSIENT_OPACITY = 0.2
_MIN_DOT_SCALE = 0.3

_SPECTROGRAM_COLORMAP = LinearSegmentedColormap.from_list("backdrop", ["#000000", "#0d0f14", "#474d5c"])
_NOISE_COLORMAP = LinearSegmentedColormap.from_list("noise", ["#000000", "#10222b", "#3f7383"])
# The darkest fifth of "plasma" is left out, because the background is dark.
_LEVEL_COLORMAP = ListedColormap(colormaps["plasma"](np.linspace(0.2, 1, 256)))
_TRANSIENT_COLOUR = "#5fd38d"
_COLOURS = ("#ffb454", "#4fc1ff", "#7ee787", "#ff7b9c", "#c49bff", "#f2e863", "#4fe3d0", "#ff8a5c")
_UNASSIGNED_COLOUR = "grey"
# Separation gives this name to the source that holds whatever the other sources leave.
_RESIDUAL_SOURCE = "rest"


class _Segments(NamedTuple):
    """The straight lines that are drawn for the partials. Each joins two breakpoints of one partial."""

    starts: np.ndarray  # the row of the breakpoint at which each starts
    ends: np.ndarray  # the row of the breakpoint at which each ends
    levels_db: np.ndarray  # the highest level along each


def _shared_size(budget: float, count: int, limits: tuple[float, float]) -> float:
    """Return the size of each of `count` things that share a `budget`, kept within `limits`."""
    return float(np.clip(budget / (count + 1), *limits))


def _set_axes(ax: Any, rate: int, scale: str) -> float:
    """Set up axes of time and frequency, and return the highest frequency that they show."""
    logarithmic = check_choice("scale", scale, ("log", "linear")) == "log"
    lowest, highest = _MIN_HZ if logarithmic else 0, min(rate / 2, _MAX_HZ)
    ax.set(yscale=scale, ylim=(lowest, highest), xlabel="time (s)", ylabel="frequency (Hz)")
    if logarithmic:
        ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda hz, _: f"{hz / 1000:g}k" if hz >= 1000 else f"{hz:g}"))
    return highest


def _draw_spectrogram(ax: Any, recording: Recording, scale: str, colormap: Any, top_db: float | None = None) -> float:
    """Draw a spectrogram, and return the level at the top of its colour scale: `top_db`, or else its highest."""
    highest, duration = _set_axes(ax, recording.rate, scale), max(recording.length, 1) / recording.rate
    edges = np.geomspace(_MIN_HZ, highest, _ROWS + 1) if scale == "log" else np.linspace(0, highest, _ROWS + 1)
    times = np.linspace(0, duration, _COLUMNS + 1)
    levels = spectrogram_levels(recording, (times[1:] + times[:-1]) / 2, edges)
    top_db = max(float(levels.max()), _MIN_SPECTROGRAM_TOP_DB) if top_db is None else top_db
    ax.pcolormesh(
        times, edges, levels.T, cmap=colormap, vmin=top_db - _SPECTROGRAM_RANGE_DB, vmax=top_db, rasterized=True
    )
    ax.set_xlim(0, duration)
    return top_db


def _draw_noise(ax: Any, model: Model, noise: NoiseBands, scale: str) -> None:
    """Draw the power spectral density of the noise part."""
    _set_axes(ax, model.rate, scale)
    times = np.linspace(0, max(model.length, 1) / model.rate, _COLUMNS + 1)
    densities = powers_at(noise, (times[1:] + times[:-1]) / 2).mean(axis=1) / np.diff(noise.edges)
    levels = 10 * np.log10(densities.T + 1e-30)
    top = max(levels.max(), _MIN_NOISE_TOP_DB)
    edges = np.maximum(noise.edges, _MIN_BAND_EDGE_HZ)
    ax.pcolormesh(times, edges, levels, cmap=_NOISE_COLORMAP, vmin=top - _RANGE_DB, vmax=top, rasterized=True)
    ax.set_xlim(0, times[-1])


def _draw_transients(ax: Any, model: Model) -> None:
    """Draw a vertical line at each transient. A louder one is wider and more opaque."""
    times = [transient.time for transient in model.transients]
    peaks_db = np.array([20 * np.log10(np.abs(transient.samples).max() + 1e-30) for transient in model.transients])
    opacities = np.clip(1 + (peaks_db - peaks_db.max(initial=_SILENCE_DB)) / _RANGE_DB, _MIN_TRANSIENT_OPACITY, 1)
    width = _shared_size(_TRANSIENT_WIDTH_BUDGET, len(times), _TRANSIENT_WIDTH_LIMITS)
    colours = [(_TRANSIENT_COLOUR, opacity) for opacity in opacities.tolist()]
    ax.vlines(times, *ax.get_ylim(), colors=colours or None, linewidths=width * opacities)


def _add_parts_legend(ax: Any, model: Model, background: str) -> None:
    """Put a legend above the picture for the sines, the transients and the `background`."""
    background_colormap = _NOISE_COLORMAP if background == "noise" else _SPECTROGRAM_COLORMAP
    # Each sample of colour is taken from near the top of its colour map.
    handles = [
        Line2D([], [], color=_LEVEL_COLORMAP(0.8), label=f"sines ({len(model.partials):,})"),
        Line2D([], [], color=_TRANSIENT_COLOUR, label=f"transients ({len(model.transients):,})"),
        Patch(color=background_colormap(0.9), label=background),
    ]
    legend = ax.legend(
        handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0
    )
    # As a separate artist, it stays when a legend of the sources is added.
    ax.add_artist(legend).set_clip_on(False)


def _add_sources_legend(ax: Any, names: tuple[str, ...], palette: list[str]) -> None:
    """Put a legend of the sources to the right of the picture."""
    names = names[:_MAX_LEGEND_SOURCES]
    handles = [ax.plot([], [], color=colour)[0] for colour in palette[: len(names)]]
    legend = ax.legend(handles, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)  # A dollar sign in a name must not start a formula.


def _visible_segments(points: Breakpoints, duration: float) -> _Segments:
    """Return the segments that are worth drawing in a picture of `duration` seconds."""
    # The corners are each partial's two ends, and its first breakpoint in each column of the picture.
    columns = (points.times * (_COLUMNS / duration)).astype(np.int32)
    is_corner = np.diff(columns, prepend=-1) != 0
    is_corner[points.offsets[:-1]] = is_corner[points.offsets[1:] - 1] = True
    corners = np.flatnonzero(is_corner)

    # A segment joins two consecutive corners, unless the second one starts another partial.
    same_partial = ~np.isin(corners[1:], points.offsets)
    starts, ends = corners[:-1][same_partial], corners[1:][same_partial]

    # A segment's level is the highest of all its breakpoints. `reduceat` gives the maximum from each corner up to the
    # next, but without that next corner, so the segment's end is compared separately.
    amplitudes = points.amplitudes.max(axis=1)
    maxima_between_corners = np.maximum.reduceat(amplitudes, corners)[:-1]
    segment_amplitudes = np.maximum(maxima_between_corners[same_partial], amplitudes[ends])
    levels_db = 20 * np.log10(segment_amplitudes + 1e-30)

    shown = np.flatnonzero(levels_db >= levels_db.max(initial=_SILENCE_DB) - _RANGE_DB)
    if len(shown) > MAX_DRAWN:
        loudest = np.argpartition(levels_db[shown], -MAX_DRAWN)[-MAX_DRAWN:]
        shown = np.sort(shown[loudest])
    return _Segments(starts[shown], ends[shown], levels_db[shown])


def _draw_segments(ax: Any, points: Breakpoints, starts: np.ndarray, ends: np.ndarray, **style: Any) -> None:
    """Draw segments as one line that is broken by NaNs, which is far faster than drawing a line for each."""
    line_break = -1
    # Each segment gives its start. It also gives its end and a break, unless the next segment starts at that end.
    vertices = np.column_stack([starts, ends, np.full(len(starts), line_break)])
    is_used = np.ones(vertices.shape, bool)
    continued_segments = np.flatnonzero(ends[:-1] == starts[1:])
    is_used[continued_segments, 1:] = False
    rows = vertices[is_used]
    times = np.where(rows == line_break, np.nan, points.times[rows])
    ax.plot(times, points.frequencies[rows], solid_capstyle="butt", **style)


def _note_colour_indices(points: Breakpoints, notes: list[Note]) -> np.ndarray:
    """Return an index into _COLOURS for each breakpoint, or -1 if it is in none of the `notes`.

    Each note takes the colour that has been unused for the longest time.
    """
    indices = np.full(len(points.times), -1, np.int8)
    last_used = np.zeros(len(_COLOURS))
    for note in notes:
        colour = last_used.argmin()
        indices[breakpoints_of_note(points, note)] = colour
        last_used[colour] = note.end
    return indices


def _source_colours(names: tuple[str, ...]) -> list[str]:
    """Return a colour for each source. The residual is drawn like partials that have no source."""
    return [
        _UNASSIGNED_COLOUR if name == _RESIDUAL_SOURCE else _COLOURS[index % len(_COLOURS)]
        for index, name in enumerate(names)
    ]


def _draw_partials(ax: Any, model: Model, color: str) -> None:
    """Draw a model's partials, coloured by "level", "source" or "note", with the colour bar or legend for that."""
    points = model.breakpoints
    if model.compact:
        points = with_breakpoints_at(points, np.linspace(0, model.duration, _EXTRA_BREAKPOINT_COUNT))
    if len(points.times) < 2:
        return
    starts, ends, levels_db = _visible_segments(points, ax.get_xlim()[1])
    if not model.compact:
        points = points._replace(frequencies=points.smoothed_frequencies())
    top_db = levels_db.max(initial=_SILENCE_DB)
    level_steps = np.minimum((levels_db - top_db + _RANGE_DB) / _RANGE_DB * _LEVEL_STEPS, _LEVEL_STEPS - 1).astype(int)

    # A segment that has no note or no source has the index -1, which selects the last colour of the palette.
    if color == "note":
        palette = [*_COLOURS, _UNASSIGNED_COLOUR]
        colour_indices = _note_colour_indices(points, model.notes())[starts]
    elif color == "source" and model.labels is not None:
        palette = [*_source_colours(model.sources), _UNASSIGNED_COLOUR]
        colour_indices = model.labels.indices[np.searchsorted(points.offsets, starts, "right") - 1]
    else:
        palette = []
        colour_indices = np.zeros(len(starts), int)

    width = _shared_size(_SEGMENT_WIDTH_BUDGET, len(starts), _SEGMENT_WIDTH_LIMITS)
    for step, colour_index in sorted(set(zip(level_steps.tolist(), colour_indices.tolist(), strict=True))):
        chosen = (level_steps == step) & (colour_indices == colour_index)
        relative_level = (step + 0.5) / _LEVEL_STEPS
        _draw_segments(
            ax,
            points,
            starts[chosen],
            ends[chosen],
            color=palette[colour_index] if palette else _LEVEL_COLORMAP(relative_level),
            alpha=_MIN_SEGMENT_OPACITY + (1 - _MIN_SEGMENT_OPACITY) * relative_level,
            linewidth=_MIN_SEGMENT_WIDTH + width * relative_level**2,
        )

    if not palette:
        colour_scale = ScalarMappable(Normalize(top_db - _RANGE_DB, top_db), _LEVEL_COLORMAP)
        ax.figure.colorbar(colour_scale, ax=ax, label="partial level (dB)", pad=0.01)
    elif color == "source":
        _add_sources_legend(ax, model.sources, palette)


def _draw_model(ax: Any, model: Model, sound: Recording | None, scale: str, color: str) -> None:
    """Draw a model over the spectrogram of `sound`.

    With no `sound`, the background is a compact model's noise part, or else the spectrogram of the partials.
    """
    check_choice("color", color, ("level", "source", "note"))
    if model.compact and model.noise and not sound:
        background = "noise"
        _draw_noise(ax, model, model.noise, scale)
    else:
        background = "spectrogram"
        _draw_spectrogram(
            ax, sound or SynthesizedPartials(model.breakpoints, model.rate, model.length), scale, _SPECTROGRAM_COLORMAP
        )
    if model.compact:
        _draw_transients(ax, model)
        _add_parts_legend(ax, model, background)
    _draw_partials(ax, model, color)


def _new_axes() -> Any:
    """Return the axes of a new pyplot figure."""
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(11, 5), layout="constrained")
    return ax


def plot_peaks(peaks: Peaks, ax: Any, audio: ArrayLike | None, scale: str) -> Any:
    """Draw each peak as a dot whose colour and size show its level, and return the axes. See `Peaks.plot`."""
    ax = _new_axes() if ax is None else ax
    if audio is None:
        _set_axes(ax, peaks.rate, scale)
        ax.set_facecolor(_SPECTROGRAM_COLORMAP(0.5))
    else:
        _draw_spectrogram(ax, ArrayRecording(audio, peaks.rate), scale, _SPECTROGRAM_COLORMAP)
    top = peaks.amplitudes.max(initial=1e-30)
    frames, columns = np.nonzero(peaks.amplitudes >= top * 10 ** (-_RANGE_DB / 20))
    # The loudest are drawn last, so that they lie on top.
    shown = np.argsort(peaks.amplitudes[frames, columns])[-MAX_DRAWN:]
    frames, columns = frames[shown], columns[shown]
    levels_db, top_db = 20 * np.log10(peaks.amplitudes[frames, columns]), 20 * np.log10(top)
    relative_levels = 1 + (levels_db - top_db) / _RANGE_DB
    areas = _shared_size(_DOT_AREA_BUDGET, len(shown), _DOT_AREA_LIMITS) * (_MIN_DOT_SCALE + relative_levels)
    style = {"cmap": _LEVEL_COLORMAP, "vmin": top_db - _RANGE_DB, "vmax": top_db, "linewidths": 0, "rasterized": True}
    dots = ax.scatter(peaks.times[frames], peaks.frequencies[frames, columns], areas, levels_db, **style)
    ax.figure.colorbar(dots, ax=ax, label="peak level (dB)", pad=0.01)
    return ax


def plot_model(model: Model, ax: Any, audio: ArrayLike | None, scale: str, color: str) -> Any:
    """Draw a model on `ax`, or on a new pyplot figure, and return the axes. See `Model.plot`."""
    ax = _new_axes() if ax is None else ax
    _draw_model(ax, model, None if audio is None else ArrayRecording(audio, model.rate), scale, color)
    return ax


def model_figure(model: Model, sound: Recording | None = None, scale: str = "log", color: str | None = None) -> Figure:
    """Return a figure of a model, for saving. By default it is coloured by source if it has any, and else by level."""
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    _draw_model(figure.subplots(), model, sound, scale, color or ("source" if model.sources else "level"))
    return figure


def comparison_figure(before: Recording, after: Recording, speed_curve: tuple[np.ndarray, np.ndarray] | None) -> Figure:
    """Return a figure of two spectrograms on one scale of level.

    `speed_curve` is a pair of arrays: times in seconds, and the playback speed at each, where 1 is correct. If it is
    given, it is drawn under the spectrograms.
    """
    heights = [2, 2, 1] if speed_curve else [2, 2]
    figure = Figure(figsize=(12, 2 * sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    upper, lower = axes[:2]
    top_db = _draw_spectrogram(upper, before, "log", "magma")
    _draw_spectrogram(lower, after, "log", "magma", top_db)
    upper.set(title="before", xlabel="")
    lower.set(title="after", xlabel="" if speed_curve else "time (s)")
    if speed_curve:
        times, speeds = speed_curve
        axes[2].plot(times, 100 * (speeds - 1), linewidth=0.7)
        axes[2].set(xlabel="time (s)", ylabel="speed error (%)")
    figure.colorbar(upper.collections[0], ax=[upper, lower], label="level (dB)", pad=0.01)
    return figure
