"""What the masks leave of the kick drum in the bass is moved to the drums.

The network's window is too short to resolve a low note's harmonics. Once the bass's notes are known, a longer one can:
during a note, sound that lies between its harmonics is mostly the kick's.
"""

import numpy as np
from scipy import ndimage

from ...dsp.masks import softmask
from ...dsp.resampling import Resampled
from ...dsp.stft import Stft, apply_spectral_gains, summed_power
from ...runtime.recording import PlanarRecording
from ..finding.bass_line import find_bass_line

_RATE = 2000  # The bass is resampled to this rate, since a kick has little above half of it.
_STFT = Stft(512)  # 256 ms
_MARGIN_SECONDS = 0.064  # A note counts in the frames that are centred this near to it.
# A harmonic is a bell curve, whose width is this many Hz, and this share of its frequency more.
_WIDTH_HZ, _RELATIVE_WIDTH = 8.0, 0.015
# A held tone stays too, since the note's pitch may be wrong. It is a ridge whose median power over these frames is this
# many times that over these bins.
_HELD_FRAMES, _STRUCK_BINS, _HELD_MARGIN = 7, 11, 8
_KICK_SHARE = 0.65  # Only this much is moved, since a note's own attack lies between its harmonics too.


def kick_in_bass(bass: np.ndarray, rate: int) -> np.ndarray:
    """Return the sound (channels, samples) that should move from this bass to the drums."""
    low_band = Resampled(PlanarRecording(bass, rate), _RATE)
    samples = low_band.read_planar(0, low_band.length)
    spectra = _STFT.forward(samples)
    hz, times = _STFT.frequencies(_RATE), np.arange(spectra.shape[1]) * _STFT.hop / _RATE
    on_harmonics, has_note = np.zeros(spectra.shape[1:]), np.zeros(len(times), bool)
    for note in find_bass_line(PlanarRecording(samples, _RATE)):
        frames = (times > note.start - _MARGIN_SECONDS) & (times < note.end + _MARGIN_SECONDS)
        # The comb's teeth widen by as much as the note slides or wavers.
        widths = _WIDTH_HZ + hz * (_RELATIVE_WIDTH + np.log(note.frequencies).std())
        distances = hz - note.pitch * np.maximum(np.rint(hz / note.pitch), 1)
        on_harmonics[frames] = np.maximum(on_harmonics[frames], np.exp(-((distances / widths) ** 2)))
        has_note |= frames
    magnitudes = np.sqrt(summed_power(spectra))
    held, struck = (ndimage.median_filter(magnitudes, size) ** 2 for size in ((_HELD_FRAMES, 1), (1, _STRUCK_BINS)))
    gains = _KICK_SHARE * (1 - np.maximum(on_harmonics, softmask(held, _HELD_MARGIN * struck))) * has_note[:, None]
    kick = _STFT.inverse(apply_spectral_gains(spectra, gains), samples.shape[1])
    return Resampled(PlanarRecording(kick, _RATE), rate).read_planar(0, bass.shape[1])
