"""What the page draws and plays, as bytes. The cost of each follows its size, not the recording's."""

from typing import Any

import numpy as np

from ..dsp.overview import overview
from ..edits.mixdown import Mixdown
from ..edits.steps import MAX_MINUTES, Box
from ..errors import InputError, check_number, check_whole
from ..model.breakpoints import rows_of
from ..retouching.intonation import vibrato_bend
from ..retouching.note_edit import MAX_DELAY
from ..runtime.recording import Recording, Rendered

CHUNK_SECONDS = 2
_MAX_POINTS, _MAX_PIXELS = 60_000, 2400
_MAX_NOTES = 4000  # the longest
_RANGE_DB = 120  # of a spectrogram's bytes, up to full scale


def time_window(request: dict[str, Any]) -> tuple[float, float, int]:
    """Its start, stop and width in pixels. The page may still think a model as long as it was before an undo."""
    start, stop = (check_number(name, request.get(name), -1, 60 * MAX_MINUTES + 1) for name in ("start", "stop"))
    if start >= stop:
        raise InputError("the view is empty: it needs start < stop")
    return start, stop, check_whole("width", request.get("width"), 1, _MAX_PIXELS, "pixels")


def _window(request: dict[str, Any], recording: Recording) -> tuple[Box, int, int]:
    start, stop, width = time_window(request)
    low, high = (check_number(name, request.get(name), 1, recording.rate) for name in ("low", "high"))
    if low >= high:
        raise InputError("the view is empty: it needs low < high")
    return Box(start, stop, low, high), width, check_whole("height", request.get("height"), 1, _MAX_PIXELS, "pixels")


def spectrogram(recording: Recording, request: dict[str, Any]) -> bytes:
    """One byte a pixel, top row first, on a log axis."""
    box, width, height = _window(request, recording)
    times = box.start + (np.arange(width) + 0.5) * (box.stop - box.start) / width
    levels = overview(recording, times, np.geomspace(box.low, box.high, height + 1))
    return np.clip(255 * (1 + levels.T[::-1] / _RANGE_DB), 0, 255).astype(np.uint8).tobytes()


def partials(mixdown: Mixdown, request: dict[str, Any]) -> bytes:
    """Float32 rows of the loudest in view: partial, time, Hz, dB, gain, source now, source as found, selected.

    With "moves", the rows go on with their note's index, semitones and delay; with "pieces" too, with a number that
    changes wherever the edits cut a partial.
    """
    every, (earliest, latest, lowest, highest) = mixdown.parts.partials, mixdown.reach.T
    box, width, _ = _window(request, mixdown.parts.recording)
    shown, pixels = every.during(box.start - latest, box.stop - earliest), width / (box.stop - box.start)
    down, up = (every.pitches[shown] * 2 ** (semitones[shown] / 12) for semitones in (lowest, highest))
    shown = shown[(up > box.low / 1.5) & (down < box.high * 1.5)]
    shown = shown[(every.ends[shown] - every.starts[shown] + latest[shown] - earliest[shown]) * pixels > 1]
    shown = shown[np.argsort(-every.peaks[shown], kind="stable")]
    first, counts = every.spans(shown, box.start - latest[shown], box.stop - earliest[shown])
    across = (every.points.times[first + counts - 1] - every.points.times[first]) * pixels
    steps = np.clip(2 * counts / (across + 1), 1, np.maximum(counts - 1, 1)).astype(int)  # a point every 2 pixels
    counts = (counts - 1) // steps + 1
    kept = np.cumsum(counts) <= _MAX_POINTS
    rows, owners = rows_of(first[kept], counts[kept], steps[kept]), np.repeat(shown[kept], counts[kept])
    selected, now = np.zeros(len(rows), bool), mixdown.shown(rows)
    if request.get("selection") is not None:
        selected = np.isin(rows, mixdown.rows_in(mixdown.edits.selection(request["selection"])))
    levels = 20 * np.log10(every.levels[rows] + 1e-9)
    columns = [owners, every.points.times[rows], every.curves[rows], levels, now.gains, now.owners]
    columns += [every.sources[owners], selected]
    if request.get("moves"):
        cuts = np.diff(np.column_stack([owners, now.ways]), axis=0, prepend=np.nan).any(axis=1)
        columns += [mixdown.table.row_notes[rows], now.semitones, now.delays]
        columns += [np.cumsum(cuts)] if request.get("pieces") else []
    return np.column_stack(columns).astype("<f4").tobytes()


def notes(mixdown: Mixdown, request: dict[str, Any]) -> list[dict[str, Any]]:
    """The notes in view or near it, as they were found and mended, each with what the edits do to it.

    Of very many, only the longest are given, unless "all" are asked for.
    """
    table, rows = mixdown.table, []
    box, width, _ = _window(request, mixdown.parts.recording)
    reach = np.abs(mixdown.reach[:, :2]).max(initial=MAX_DELAY)
    shown = table.during(box.start - reach, box.stop + reach)
    shown = np.sort(shown[np.argsort(np.subtract(*table.times[shown].T))[: None if request.get("all") else _MAX_NOTES]])
    for index in shown.tolist():
        note, change = table.notes[index], mixdown.change_of(index)._asdict()
        count = min(int((note.end - note.start) * width / (box.stop - box.start) / 3) + 2, len(note.frequencies))
        hz = note.frequencies * (2 ** (vibrato_bend(note, change["vibrato"]) / 12) if change["vibrato"] != 1 else 1)
        curve = hz[np.arange(count) * (len(hz) - 1) // max(count - 1, 1)].round(1).tolist()
        place = {"id": index, "start": note.start, "end": note.end, "pitch": table.pitches[index], "curve": curve}
        rows.append(place | {"source": change.pop("owner"), "origin": int(table.sources[index])} | change)
    return rows


def cleaned(mixdown: Mixdown) -> Recording:
    recording = mixdown.parts.recording
    return Rendered(recording, lambda start, stop: recording.read(start, stop) - mixdown.removed(start, stop))


def sound(mixdown: Mixdown, request: dict[str, Any]) -> bytes:
    """Float32 (tracks, up to 2 channels, samples): the original, the residual, the hiss, and each source.

    With "repairs", what those took from the rest comes before the sources. With "residual" false, that track is
    silent. With a "selection", the one track is its sound alone.
    """
    recording, restoration = mixdown.parts.recording, mixdown.restoration
    size = CHUNK_SECONDS * recording.rate
    first = size * check_whole("chunk", request.get("chunk"), 0, (mixdown.length - 1) // size)
    span = first, min(first + size, mixdown.length)

    def edited(start: int, stop: int) -> np.ndarray:
        stems, repaired = mixdown.stems(start, stop), restoration.repaired(start, stop)
        stems[-1] -= repaired
        return np.array([restoration.hiss(start, stop), *([repaired] if request.get("repairs") else []), *stems], "f4")

    if request.get("selection") is None:
        original = recording.read(*span)
        residual = mixdown.residual(*span) if request.get("residual", True) else 0 * original
        tracks = [original, residual, *restoration.steadied(edited, *span)]
    else:
        tracks = [mixdown.alone(mixdown.edits.selection(request["selection"]), *span)]
    return np.array(tracks, "<f4")[..., :2].transpose(0, 2, 1).tobytes()


def extent(mixdown: Mixdown, request: dict[str, Any]) -> bytes:
    """The first and last time of a selection as float64, or nothing if it is empty."""
    rows = mixdown.rows_in(mixdown.edits.selection(request))
    times = mixdown.parts.partials.points.times[rows] + mixdown.shown(rows).delays
    return np.array([times.min(), times.max()], "<f8").tobytes() if len(times) else b""
