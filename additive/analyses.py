"""`analyze` makes a model of a sound, by the default analysis or by the compact one."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .analysis.pipeline import Analysis
from .analysis.settings import Settings
from .dsp.windows import WindowSpec
from .model import Model
from .noise.floor import NoiseFloor
from .noise.measuring import measure_noise_floor
from .noise.sample import as_noise_sample
from .runtime.recording import ArrayRecording, Recording
from .tracking.matchers import Matcher


def analyze(
    audio: ArrayLike,
    rate: int,
    *,
    compact: bool = False,
    window: WindowSpec = Settings.window,
    window_duration: float | None = None,
    min_spacing: float | None = None,
    hop_duration: float = Settings.hop_duration,
    max_partials: int = Settings.max_partials,
    floor_db: float = Settings.floor_db,
    min_duration: float = Settings.min_duration,
    matcher: Matcher = Settings.matcher,
    refine: bool = Settings.refine,
    noise_part: bool = Settings.noise_part,
    denoise: bool = False,
    noise: ArrayLike | None = None,
    noise_rate: int | None = None,
) -> Model:
    """Model a sound as partials: peaks of its spectra, linked from frame to frame.

    Args:
        audio: Samples, as (samples,) or (samples, channels), with full scale at 1.
        rate: Their sample rate, in Hz.
        compact: Whether to keep only the tonal partials, and describe all else as transients and noise. Such a model is
            small and stretches well. By default, partials fit the whole waveform, noise included. A compact analysis
            takes none of the settings from `window` to `refine`.
        window: Any window of `scipy.signal.get_window`, such as "hann" or ("kaiser", 8.6).
        window_duration: Its length in seconds. By default each partial is measured with the length that suits it.
        min_spacing: Sets the length instead, to resolve partials this many Hz apart.
        hop_duration: Seconds between breakpoints.
        max_partials: The most that sound at one time. The most audible are kept.
        floor_db: Peaks under this level are ignored. It is in dB relative to the frame's strongest, so it is negative.
        min_duration: Partials shorter than this many seconds, fades included, are dropped.
        matcher: "compiled", or the much slower "networkx", which gives the same partials. Or a function from each
            frame's networkx graph to its matched edges, as `track_peaks` describes.
        refine: Whether to fit the amplitudes and phases to the waveform, by least squares.
        noise_part: Whether to model the residual too, as band energies that are played as shaped noise.
        denoise: Whether to find the music's partials alone, and not those of any hiss.
        noise: A sample of that hiss, as `additive.denoise` takes it. It turns `denoise` on; `noise_part` is unrelated.
        noise_rate: The rate of that sample in Hz, if it is not `rate`.

    Returns:
        A `Model`.

    Example:
        >>> tone = 0.5 * np.cos(2 * np.pi * 440 * np.arange(8000) / 8000)
        >>> loudest = max(additive.analyze(tone, 8000).partials, key=lambda partial: partial.amplitudes.sum())
        >>> round(float(np.median(loudest.frequencies)))
        440

    References:
        R. J. McAulay and T. F. Quatieri, "Speech Analysis/Synthesis Based on a Sinusoidal Representation", IEEE
            Transactions on Acoustics, Speech, and Signal Processing 34(4), 1986.
        J. O. Smith, Spectral Audio Signal Processing, "Sinusoidal Peak Interpolation".
    """
    settings = Settings.from_arguments(locals())
    recording = ArrayRecording(audio, rate)
    hiss_sample = as_noise_sample(noise, rate if noise_rate is None else noise_rate)
    hiss = measure_noise_floor(recording, hiss_sample) if denoise or hiss_sample else None
    return model_of_recording(recording, settings, hiss)


def model_of_recording(recording: Recording, settings: Settings, hiss: NoiseFloor | None = None) -> Model:
    """Run the analysis that the settings name. Given the measured spectrum of the `hiss`, leave the hiss out."""
    if settings.compact:
        from .compact.pipeline import compact_parts  # It is imported only when needed, for a quick start.

        partials, transients, noise_part = compact_parts(recording, hiss)
    else:
        analysis = Analysis(recording, settings, hiss)
        partials, transients = analysis.partials(), ()
        noise_part = analysis.noise_part(partials) if settings.noise_part else None
    return Model(
        partials,
        recording.rate,
        recording.length,
        recording.layout,
        transients=transients,
        noise=noise_part,
        compact=settings.compact,
    )
