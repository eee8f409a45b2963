"""Pitches are found on the fixed grids of time and pitch that this module defines.

- A frame is 8 ms. A note's pitch curve has one value a frame.
- A step is two frames, or 16 ms. The salience has one row a step.
- A key is a pitch as a MIDI note number, which may be fractional: 69.5 is a quarter tone above A4.
- A column of the salience is a third of a semitone wide.
"""

import numpy as np

from ..model.note import FRAME_SECONDS

WORK_RATE = 8000  # The mix is resampled to this rate, in Hz, to refine pitches and to separate sources.
SAMPLES_PER_FRAME = round(FRAME_SECONDS * WORK_RATE)  # A frame has this many samples at that rate.
FRAMES_PER_SECOND = WORK_RATE // SAMPLES_PER_FRAME
# A fundamental may lie from just under a piano's lowest note to just under half of the working rate.
LOWEST_HZ = 25.0
HIGHEST_HZ = 3600.0

FRAMES_PER_STEP = 2  # A step has this many frames.
STEP_SECONDS = FRAMES_PER_STEP * FRAME_SECONDS  # A step lasts this many seconds.

# The columns of the salience run from 19 Hz to 4.7 kHz. The middle one of each three lies on a whole key.
LOWEST_KEY = 15
KEY_COUNT = 96
COLUMNS_PER_KEY = 3
COLUMN_KEYS = LOWEST_KEY + (np.arange(KEY_COUNT * COLUMNS_PER_KEY) - COLUMNS_PER_KEY // 2) / COLUMNS_PER_KEY


def frame_count(length: int, rate: int) -> int:
    """Return the number of frames that cover `length` samples, from one at time 0 to one past the end."""
    return int(length / rate / FRAME_SECONDS) + 2
