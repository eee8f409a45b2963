"""The default analysis finds many tracks. This module keeps those that are audible and prove to be sinusoids."""

import numpy as np

from ..analysis.pipeline import Analysis
from ..analysis.settings import Settings
from ..model.breakpoints import Breakpoints
from ..runtime.recording import PlanarRecording
from ..synthesis.oscillator import play
from .evidence import STRONG_EVIDENCE_DB, WEAK_EVIDENCE_DB, measure_evidence
from .excitation import Excitation

MIN_TRACK_SECONDS = 0.03
_EVIDENCE_WINDOW_SECONDS = 0.023, 0.046, 0.093, 0.186  # A track may stand out of the noise in any of these windows.
_MAX_TRACKS_PER_FRAME = 80  # More tracks would take longer, and nearly all of them would be noise.
_PEAK_FLOOR_DB = -55.0  # A peak this far under its frame's strongest would be masked.
_MIN_HZ = 16.0

# The next three levels are relative to the excitation of the whole sound.
_MIN_AUDIBLE_TRACK_DB = -27.0  # A track must pass this level for MIN_TRACK_SECONDS.
_TONAL_REGION_DB = -17.0  # The sound is tonal where the excitation of the proven tracks alone passes this level.
_LOUD_TRACK_DB = -14.0  # A track that passes this level in a tonal region needs only weak evidence.


def all_tracks(audio: np.ndarray, rate: int, settings: Settings) -> Breakpoints:
    """Return all tracks of the default analysis of `audio` (channels, samples), including those through noise."""
    return Analysis(PlanarRecording(audio, rate), settings).partials()


def sinusoidal_tracks(audio: np.ndarray, rate: int, hop: int, excitation: Excitation) -> Breakpoints:
    """Return the tracks of `audio` (channels, samples) that stand out of the noise and are audible for long enough.

    Tracks with strong evidence are proven. In a chord, partials fill the valleys beside each other and so hide their
    evidence. A loud track among proven ones therefore needs only weak evidence.
    """
    settings = Settings(
        hop_duration=hop / rate,
        max_partials=_MAX_TRACKS_PER_FRAME,
        floor_db=_PEAK_FLOOR_DB,
        min_duration=MIN_TRACK_SECONDS,
        refine=False,
    )
    tracks = all_tracks(audio, rate, settings)
    audible = tracks.summed_powers() > 10 ** (_MIN_AUDIBLE_TRACK_DB / 10) * excitation.at(
        tracks.times, tracks.frequencies
    )
    audible_for_long = tracks.per_partial(audible.astype(int)) * hop > MIN_TRACK_SECONDS * rate
    tracks = tracks.select_partials(np.flatnonzero(audible_for_long & (tracks.mean_frequencies() > _MIN_HZ)))

    evidence = measure_evidence(tracks, audio, rate, _EVIDENCE_WINDOW_SECONDS)
    proven = evidence.trim(tracks, STRONG_EVIDENCE_DB)
    if not len(proven.times):
        return proven
    proven_excitation = Excitation(play(proven, rate, 0, audio.shape[1]), rate, floor_db=-np.inf)
    weak_is_enough = _are_loud_in_tonal_regions(tracks, proven_excitation, excitation)
    tracks = evidence.trim(tracks, np.where(weak_is_enough, WEAK_EVIDENCE_DB, STRONG_EVIDENCE_DB))
    return tracks.select_partials(np.flatnonzero(tracks.ends() - tracks.starts() > MIN_TRACK_SECONDS))


def _are_loud_in_tonal_regions(tracks: Breakpoints, of_proven: Excitation, of_whole_sound: Excitation) -> np.ndarray:
    """Return whether each track has most of its power at breakpoints that are both loud and in a tonal region."""
    powers, maskers = tracks.summed_powers(), of_whole_sound.at(tracks.times, tracks.frequencies)
    in_tonal_region = of_proven.at(tracks.times, tracks.frequencies) > 10 ** (_TONAL_REGION_DB / 10) * maskers
    is_loud = powers > 10 ** (_LOUD_TRACK_DB / 10) * maskers
    return tracks.per_partial(powers * (in_tonal_region & is_loud)) > tracks.per_partial(powers) / 2
