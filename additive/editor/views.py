"""The answers to the page's requests for something to draw or to play.

The cost of each answer depends on the size of the viewport or the chunk, and not on the length of the recording.

All breakpoints of all partials lie in one table, and a "row" is the index of a breakpoint in it. A row that is sent to
the page is a "point" of the curve that the page draws.
"""

from typing import Any, NamedTuple

import numpy as np

from ..dsp.overview import spectrogram_levels
from ..edits.mixdown import Mixdown
from ..edits.steps import MAX_DURATION_SECONDS, TIME_SLACK_SECONDS
from ..errors import InputError, check_number, check_whole
from ..model.breakpoints import concatenate_ranges
from ..pitch.vibrato import vibrato_offsets
from ..retouching.note_edit import MAX_DELAY_SECONDS
from ..runtime.recording import Recording

# The page fetches sound in chunks of this length, and plays at most this many channels.
_CHUNK_SECONDS = 2
_MAX_PLAYED_CHANNELS = 2
# A viewport is at most this wide and this high.
_MAX_PIXELS = 2400
# A spectrogram's bytes cover this range below full scale.
_SPECTROGRAM_RANGE_DB = 120
# An answer holds at most this many points of partials, or notes. The loudest partials and the longest notes are kept.
_MAX_PARTIAL_POINTS = 60_000
_MAX_NOTES = 4000
# Curves are thinned until their points lie about this far apart.
_PIXELS_PER_PARTIAL_POINT = 2
_PIXELS_PER_NOTE_POINT = 3
# A partial whose mean frequency is outside the viewport may still glide into it, so it is sent within this ratio.
_FREQUENCY_MARGIN_RATIO = 1.5
# This is added to an amplitude, so that silence has a finite level in dB.
_AMPLITUDE_FLOOR = 1e-9


class _Viewport(NamedTuple):
    """The part of the time-frequency plane that the page shows, and its size in pixels."""

    start: float  # seconds
    stop: float
    low_hz: float
    high_hz: float
    width: int
    height: int

    @property
    def pixels_per_second(self) -> float:
        return self.width / (self.stop - self.start)


def parse_time_axis(request: dict[str, Any]) -> tuple[float, float, int]:
    """Return the start and stop of a request's viewport in seconds, and its width in pixels.

    The times may lie past the end of the sound, since the page may not know yet that an undo has shortened a model.
    """
    earliest, latest = -TIME_SLACK_SECONDS, MAX_DURATION_SECONDS + TIME_SLACK_SECONDS
    start = check_number("start", request.get("start"), earliest, latest)
    stop = check_number("stop", request.get("stop"), earliest, latest)
    if start >= stop:
        raise InputError("the view is empty: it needs start < stop")
    return start, stop, check_whole("width", request.get("width"), 1, _MAX_PIXELS, "pixels")


def _parse_viewport(request: dict[str, Any], recording: Recording) -> _Viewport:
    start, stop, width = parse_time_axis(request)
    low_hz = check_number("low", request.get("low"), 1, recording.rate)
    high_hz = check_number("high", request.get("high"), 1, recording.rate)
    if low_hz >= high_hz:
        raise InputError("the view is empty: it needs low < high")
    height = check_whole("height", request.get("height"), 1, _MAX_PIXELS, "pixels")
    return _Viewport(start, stop, low_hz, high_hz, width, height)


def spectrogram(recording: Recording, request: dict[str, Any]) -> bytes:
    """Return the viewport's spectrogram on a log frequency axis, as one byte for each pixel, with the top row first."""
    view = _parse_viewport(request, recording)
    column_times = view.start + (np.arange(view.width) + 0.5) * (view.stop - view.start) / view.width
    band_edges = np.geomspace(view.low_hz, view.high_hz, view.height + 1)
    levels_db = spectrogram_levels(recording, column_times, band_edges).T[::-1]
    return np.clip(255 * (1 + levels_db / _SPECTROGRAM_RANGE_DB), 0, 255).astype(np.uint8).tobytes()


def partials(mixdown: Mixdown, request: dict[str, Any]) -> bytes:
    """Return the points of the loudest partials in the viewport, as float32 (points, columns).

    The columns are the partial's index; the time, Hz and dB before the edits; the linear gain; the source after and
    before the edits; and whether the point is in the request's "selection".

    Two flags in the request add columns. The page sets both, and a client that sets neither gets only those above.

    - "moves" adds three that tell how the edits have moved the point: its note's index, its transposition in semitones
      and its delay in seconds.
    - "pieces", together with "moves", adds the number of the curve that the point lies on. A new curve begins with each
      partial, and wherever the edits move one part of a partial away from the next.
    """
    table = mixdown.decomposition.partials
    view = _parse_viewport(request, mixdown.decomposition.recording)
    rows, row_partials = _rows_to_draw(mixdown, _visible_partials(mixdown, view), view)
    changes = mixdown.changes.row_changes(rows)
    is_selected = np.zeros(len(rows), bool)
    if request.get("selection") is not None:
        selection = mixdown.edits.parse_selection(request["selection"])
        is_selected = np.isin(rows, mixdown.changes.selected_rows(selection))
    columns = [
        row_partials,
        table.points.times[rows],
        table.smoothed_frequencies[rows],
        20 * np.log10(table.levels[rows] + _AMPLITUDE_FLOOR),
        changes.gains,
        changes.sources,
        table.sources[row_partials],
        is_selected,
    ]
    if request.get("moves"):
        columns += [mixdown.note_table.row_notes[rows], changes.semitones, changes.delays]
        wants_curve_numbers = request.get("pieces")
        if wants_curve_numbers:
            is_new_partial = np.diff(row_partials) != 0
            is_moved_differently = np.diff(changes.move_parameters, axis=0).any(axis=1)
            starts_a_curve = np.ones(len(rows), bool)
            starts_a_curve[1:] = is_new_partial | is_moved_differently
            columns.append(np.cumsum(starts_a_curve))
    return np.column_stack(columns).astype("<f4").tobytes()


def _visible_partials(mixdown: Mixdown, view: _Viewport) -> np.ndarray:
    """Return the partials that may lie in the viewport after the edits and are over a pixel long, loudest first."""
    table, bounds = mixdown.decomposition.partials, mixdown.changes.move_bounds
    in_time = table.during(view.start - bounds.max_delays, view.stop - bounds.min_delays)

    lowest_hz = table.mean_frequencies[in_time] * 2 ** (bounds.min_semitones[in_time] / 12)
    highest_hz = table.mean_frequencies[in_time] * 2 ** (bounds.max_semitones[in_time] / 12)
    above_bottom = highest_hz > view.low_hz / _FREQUENCY_MARGIN_RATIO
    below_top = lowest_hz < view.high_hz * _FREQUENCY_MARGIN_RATIO
    in_band = in_time[above_bottom & below_top]

    durations = table.ends[in_band] - table.starts[in_band]
    longest_durations = durations + bounds.max_delays[in_band] - bounds.min_delays[in_band]
    visible = in_band[longest_durations * view.pixels_per_second > 1]
    return visible[np.argsort(-table.peak_levels[visible], kind="stable")]


def _rows_to_draw(mixdown: Mixdown, visible: np.ndarray, view: _Viewport) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the breakpoints to draw, thinned to the viewport's resolution, and the partial of each.

    If there are too many, the last of the `visible` partials are left out.
    """
    table, bounds = mixdown.decomposition.partials, mixdown.changes.move_bounds
    starts, stops = view.start - bounds.max_delays[visible], view.stop - bounds.min_delays[visible]
    first_rows, row_counts = table.row_ranges(visible, starts, stops)
    last_rows = first_rows + row_counts - 1
    durations = table.points.times[last_rows] - table.points.times[first_rows]
    pixels_covered = durations * view.pixels_per_second + 1  # Even a single breakpoint covers one pixel.

    # Every stride-th breakpoint is drawn. The longest stride goes from the first straight to the last, so that a
    # partial keeps two points.
    rows_per_point = _PIXELS_PER_PARTIAL_POINT * row_counts / pixels_covered
    longest_strides = np.maximum(row_counts - 1, 1)
    strides = np.clip(rows_per_point, 1, longest_strides).astype(int)
    point_counts = (row_counts - 1) // strides + 1
    fits = np.cumsum(point_counts) <= _MAX_PARTIAL_POINTS
    rows = concatenate_ranges(first_rows[fits], point_counts[fits], strides[fits])
    return rows, np.repeat(visible[fits], point_counts[fits])


def notes(mixdown: Mixdown, request: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the notes that may lie in the viewport, each at its place before the edits and with its change.

    If there are very many, only the longest are returned, unless the request asks for "all".
    """
    table, bounds = mixdown.note_table, mixdown.changes.move_bounds
    view = _parse_viewport(request, mixdown.decomposition.recording)
    # A note outside the viewport may have been moved into it.
    margin_seconds = np.abs([bounds.min_delays, bounds.max_delays]).max(initial=MAX_DELAY_SECONDS)
    indices = table.during(view.start - margin_seconds, view.stop + margin_seconds)
    if not request.get("all"):
        durations = table.ends[indices] - table.starts[indices]
        indices = np.sort(indices[np.argsort(-durations)[:_MAX_NOTES]])
    return [_describe_note(mixdown, index, view) for index in indices.tolist()]


def _describe_note(mixdown: Mixdown, index: int, view: _Viewport) -> dict[str, Any]:
    """Return one note as a JSON object. Its "curve" is its pitch in Hz at even steps, with the edited vibrato."""
    table = mixdown.note_table
    note, change = table.notes[index], mixdown.changes.note_change(index)
    hz = note.frequencies
    if change.vibrato != 1:
        hz = hz * 2 ** (vibrato_offsets(note, change.vibrato) / 12)
    pixel_width = (note.end - note.start) * view.width / (view.stop - view.start)
    inner_points = int(pixel_width / _PIXELS_PER_NOTE_POINT)
    point_count = min(inner_points + 2, len(hz))  # Each end has a point too.
    frames = np.arange(point_count) * (len(hz) - 1) // max(point_count - 1, 1)
    return {
        "id": index,
        "start": note.start,
        "end": note.end,
        "pitch": table.pitches[index],
        "curve": hz[frames].round(1).tolist(),
        "source": change.source,
        "origin": int(table.sources[index]),
        "gain": change.gain,
        "semitones": change.semitones,
        "delay": change.delay,
        "vibrato": change.vibrato,
        "stretch": change.stretch,
    }


def sound(mixdown: Mixdown, request: dict[str, Any]) -> bytes:
    """Return one chunk of sound as float32 (tracks, channels, samples). The page mixes the tracks as it plays.

    The tracks are, in order:

    1. the original;
    2. the residual, which is the restored sound minus all its partials, or silence if the request has "residual" false;
    3. all the hiss that denoising can remove;
    4. the damage and the hum that were removed, but only if the request has "repairs";
    5. each source's edited stem, before its fader. The last is "rest", the mix minus all pitched sources.

    If the request has a "selection", the only track is the sound of that selection.
    """
    restoration = mixdown.restoration
    recording = restoration.recording
    chunk_samples = _CHUNK_SECONDS * recording.rate
    last_chunk = (mixdown.length - 1) // chunk_samples
    first = chunk_samples * check_whole("chunk", request.get("chunk"), 0, last_chunk)
    span = first, min(first + chunk_samples, mixdown.length)

    def edited_tracks(start: int, stop: int) -> np.ndarray:
        stems = mixdown.stems(start, stop)
        repairs = restoration.removed_before_hiss(start, stop)
        # The page subtracts the hiss from the last stem itself, so that its slider acts at once.
        stems[-1] += restoration.removed(start, stop) - repairs
        repair_tracks = [repairs] if request.get("repairs") else []
        return np.array([restoration.removable_noise("hiss", start, stop), *repair_tracks, *stems], np.float32)

    if request.get("selection") is None:
        original = recording.read(*span)
        residual = mixdown.residual(*span) if request.get("residual", True) else np.zeros_like(original)
        tracks = [original, residual, *restoration.correct_speed(edited_tracks, *span)]
    else:
        tracks = [mixdown.renderer.selection_sound(mixdown.edits.parse_selection(request["selection"]), *span)]
    return np.array(tracks, "<f4")[..., :_MAX_PLAYED_CHANNELS].transpose(0, 2, 1).tobytes()


def extent(mixdown: Mixdown, request: dict[str, Any]) -> bytes:
    """Return the first and last time of a selection after the edits, as two float64, or nothing if it is empty."""
    rows = mixdown.changes.selected_rows(mixdown.edits.parse_selection(request))
    times = mixdown.decomposition.partials.points.times[rows] + mixdown.changes.row_changes(rows).delays
    return np.array([times.min(), times.max()], "<f8").tobytes() if len(times) else b""
