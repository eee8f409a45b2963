"""Those tracks of the default analysis that prove to be sinusoids."""

import numpy as np

from ..analysis.pipeline import Analysis
from ..analysis.settings import Settings
from ..model.breakpoints import Breakpoints
from ..runtime.recording import RowRecording
from ..synthesis.oscillator import play
from .excitation import Excitation
from .prominence import LIKELY_DB, SURE_DB, evidence_of

MIN_SECONDS = 0.03
_WINDOWS = 0.023, 0.046, 0.093, 0.186  # seconds, in any of which a track may stand out
_AT_ONCE = 80  # more take longer, and nearly all of them are noise
_FLOOR_DB = -55.0  # under a frame's strongest peak; fainter tracks would be masked
_LOWEST_HZ = 16.0
_AUDIBLE_DB = -27.0  # against the excitation, which a track must pass for MIN_SECONDS
_TONAL_DB = -17.0  # against the excitation: where sure partials reach this, the sound is tonal
_LEADING_DB = -14.0  # and a track that reaches this there need only be likely


def tracks_in(rows: np.ndarray, rate: int, settings: Settings) -> Breakpoints:
    """Return all tracks of (channels, samples), those through noise too."""
    return Analysis(RowRecording(rows, rate), settings).partials()


def true_tracks(rest: np.ndarray, rate: int, hop: int, excitation: Excitation) -> Breakpoints:
    """Return the tracks of `rest` that stand out, last, and can be heard.

    In a chord, partials fill the valleys beside each other. So less is asked of a strong track among sure ones.
    """
    settings = Settings(
        hop_duration=hop / rate, max_partials=_AT_ONCE, floor_db=_FLOOR_DB, min_duration=MIN_SECONDS, refine=False
    )
    tracks = tracks_in(rest, rate, settings)
    audible = tracks.powers() > 10 ** (_AUDIBLE_DB / 10) * excitation.at(tracks.times, tracks.frequencies)
    heard = tracks.per_partial(audible.astype(int)) * hop > MIN_SECONDS * rate
    tracks = tracks.partials(np.flatnonzero(heard & (tracks.mean_frequencies() > _LOWEST_HZ)))
    evidence = evidence_of(tracks, rest, rate, _WINDOWS)
    sure = tracks.rows(evidence.rows(tracks, SURE_DB))[0]
    if not len(sure.times):
        return sure
    tonal = Excitation(play(sure, rate, 0, rest.shape[1]), rate, broadband_db=-np.inf)
    needed_db = np.where(_strong_among_tones(tracks, tonal, excitation), LIKELY_DB, SURE_DB)
    tracks = tracks.rows(evidence.rows(tracks, needed_db))[0]
    return tracks.partials(np.flatnonzero(tracks.ends() - tracks.starts() > MIN_SECONDS))


def _strong_among_tones(tracks: Breakpoints, tonal: Excitation, whole: Excitation) -> np.ndarray:
    """Flag the tracks that are mostly strong, and in a part of the sound that is known to be tonal."""
    powers, around = tracks.powers(), whole.at(tracks.times, tracks.frequencies)
    among_tones = tonal.at(tracks.times, tracks.frequencies) > 10 ** (_TONAL_DB / 10) * around
    leading = powers > 10 ** (_LEADING_DB / 10) * around
    return tracks.per_partial(powers * (among_tones & leading)) > tracks.per_partial(powers) / 2
