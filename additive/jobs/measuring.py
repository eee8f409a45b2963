"""The jobs that measure a file: the sinusoids of one frame with their fundamental, or the modes of a strike."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, check_number
from ..estimation.estimate import estimate_sinusoids
from ..estimation.modes import MAX_SECONDS, modes_of
from ..io.audio.reading import open_audio
from ..io.partials.formats import check_model_output
from ..io.paths import FilePath, check_outputs, naming_file_in_errors
from ..model.pitch_units import note_of
from ..pitch.fundamental import estimate_pitch
from ..runtime.recording import Recording

_MAX_FRAME_SECONDS = 60.0
# A component below this frequency is taken for a DC offset: it is listed, but has no note and no part in the pitch.
_MIN_PITCHED_HZ = 1
# Amplitudes are raised to this, so that the level of a silent component is finite.
_MIN_AMPLITUDE = 1e-30


def measure_file(
    source: FilePath,
    *,
    at: float | None,
    duration: float,
    count: int | None,
    method: str,
    floor_db: float,
    window: str,
    track: int | None,
) -> dict[str, Any]:
    """Measure the frame of `duration` seconds that is centred at `at` seconds, or else in the middle of the file.

    `count`, `method`, `floor_db` and `window` are as in `estimate_sinusoids`.

    Returns:
        The frame's "time" and "duration" in seconds, its "fundamental" in Hz and "inharmonicity" (or None), and a list
        of "sinusoids". Each of those has the level and phase of its loudest channel, with their standard errors.
    """
    with open_audio(source, track) as file, naming_file_in_errors(source):
        start, stop = _frame_span(file, at, duration)
        frame = file.read(start, stop)
        sinusoids = estimate_sinusoids(frame, file.rate, count, method, floor_db=floor_db, window=window)

    is_pitched = sinusoids.frequencies >= _MIN_PITCHED_HZ
    pitch = None
    if is_pitched.any():
        # The pitch ignores peaks at 0 Hz. Leaving them in place keeps its harmonic numbers in step with the sinusoids.
        pitch = estimate_pitch(np.where(is_pitched, sinusoids.frequencies, 0.0), sinusoids.amplitudes)

    rows = []
    loudest_channels = np.argmax(sinusoids.amplitudes, axis=1)
    for index, channel in enumerate(loudest_channels):
        amplitude = max(sinusoids.amplitudes[index, channel], _MIN_AMPLITUDE)
        note, cents = note_of(sinusoids.frequencies[index]) if is_pitched[index] else (None, None)
        harmonic = int(pitch.harmonics[index]) if pitch else 0  # The number 0 means that it is not a harmonic.
        rows.append(
            {
                "frequency": sinusoids.frequencies[index],
                "frequency_error": sinusoids.frequency_errors[index],
                "note": note,
                "cents": cents,
                "level_db": 20 * math.log10(amplitude),
                "level_error_db": 20 * math.log10(1 + sinusoids.amplitude_errors[index, channel] / amplitude),
                "phase": sinusoids.phases[index, channel],
                "phase_error": sinusoids.phase_errors[index, channel],
                "harmonic": harmonic or None,
                "channel": int(channel) + 1,
            }
        )
    return {
        "time": (start + stop - 1) / 2 / file.rate,
        "duration": (stop - start) / file.rate,
        "fundamental": pitch.fundamental if pitch else None,
        "inharmonicity": pitch.inharmonicity if pitch else None,
        "sinusoids": rows,
    }


def measure_modes_file(
    source: FilePath,
    *,
    at: float | None,
    duration: float | None,
    floor_db: float,
    track: int | None,
    model: FilePath | None,
) -> dict[str, Any]:
    """Measure the modes of the first strike from `at` seconds on, within `duration` seconds. Save them as any `model`.

    Returns:
        The "time" of the strike in seconds, and a list of "modes". Each of those has the level and the phase of its
        loudest channel, and a "t60" of None if it does not decay.
    """
    check_outputs([model], [source])
    if model is not None:
        check_model_output(model)
    with open_audio(source, track) as file, naming_file_in_errors(source):
        start = round(check_number("the time", at or 0, 0, file.length / file.rate, "seconds") * file.rate)
        stop = file.length
        if duration is not None:
            stop = min(
                start + round(check_number("the duration", duration, 0, MAX_SECONDS, "seconds") * file.rate), stop
            )
        modes = modes_of(file, start, stop, floor_db)
    if model is not None:
        replace(modes, start=0.0).to_model(min(stop / modes.rate - modes.start, MAX_SECONDS)).save(model)
    rows = []
    for hz, amplitudes, phases, t60 in zip(modes.frequencies, modes.amplitudes, modes.phases, modes.t60s, strict=True):
        channel, (note, cents) = int(amplitudes.argmax()), note_of(hz)
        rows.append(
            {
                "frequency": hz,
                "note": note,
                "cents": cents,
                "level_db": 20 * math.log10(amplitudes[channel]),
                "phase": phases[channel],
                "t60": t60 if math.isfinite(t60) else None,
                "channel": channel + 1,
            }
        )
    return {"time": modes.start, "modes": rows}


def _frame_span(recording: Recording, at: float | None, duration: float) -> tuple[int, int]:
    """Return the frame's start and stop in samples, or raise `InputError` if it does not lie within the recording."""
    file_seconds = recording.length / recording.rate
    frame_seconds = check_number("the duration", duration, 0, _MAX_FRAME_SECONDS, "seconds")
    length = max(round(frame_seconds * recording.rate), 1)
    if length > recording.length:
        raise InputError(
            f"lasts {file_seconds:.4g} s, less than the {duration:g} s asked for; give a shorter --duration"
        )
    centre = file_seconds / 2 if at is None else check_number("the time", at)
    start = round(centre * recording.rate - length / 2)
    if not 0 <= start <= recording.length - length:
        # The advice is rounded down to whole milliseconds, so that the time which it names is accepted.
        last_centre = math.floor(1000 * (file_seconds - duration / 2)) / 1000
        raise InputError(
            f"a frame of {duration:g} s centred at {centre:g} s reaches outside the file; "
            f"give --at from {duration / 2:g} to {last_centre:g}"
        )
    return start, start + length
