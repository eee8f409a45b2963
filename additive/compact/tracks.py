"""Those tracks of the default analysis that prove to be sinusoids."""

import numpy as np

from ..analysis.pipeline import Analysis
from ..analysis.settings import Settings
from ..model import contents_of
from ..model.breakpoints import Breakpoints
from ..runtime.recording import RowRecording
from ..synthesis.oscillator import play
from .excitation import Excitation
from .prominence import LIKELY_DB, SURE_DB, evidence_of

MIN_SECONDS = 0.03
_WINDOWS = 0.023, 0.046, 0.093, 0.186  # seconds, in any of which a track may stand out
_LOWEST_HZ = 16.0
_AUDIBLE_DB = -27.0  # against the excitation, which a track must pass for MIN_SECONDS
_TONAL_DB = -17.0  # against the excitation: where sure partials reach this, the sound is tonal
_LEADING_DB = -14.0  # and a track that reaches this there need only be likely


def tracks_in(rows: np.ndarray, rate: int, settings: Settings) -> Breakpoints:
    """Return all tracks of (channels, samples), those through noise too."""
    return contents_of(Analysis(RowRecording(rows, rate), settings).model()).points


def true_tracks(rest: np.ndarray, rate: int, hop: int, excitation: Excitation) -> Breakpoints:
    """Return the tracks of `rest` that stand out, last, and can be heard.

    In a chord, partials fill the valleys beside each other. So less is asked of a strong track among sure ones.
    """
    tracks = tracks_in(rest, rate, Settings(hop_duration=hop / rate, min_duration=MIN_SECONDS, refine=False))
    evidence = evidence_of(tracks, rest, rate, _WINDOWS)
    powers, around = np.sum(np.square(tracks.amplitudes, dtype=float), axis=1), excitation.at(*tracks[1:3])
    audible = tracks.per_partial(1.0 * (powers > 10 ** (_AUDIBLE_DB / 10) * around)) * hop > MIN_SECONDS * rate
    needed_db = np.where(audible & (tracks.mean_frequencies() > _LOWEST_HZ), SURE_DB, np.inf)

    sure = tracks.rows(evidence.rows(tracks, needed_db))[0]
    tonal = Excitation(play(sure, rate, 0, rest.shape[1]), rate).at(*tracks[1:3])
    in_company = (tonal > 10 ** (_TONAL_DB / 10) * around) & (powers > 10 ** (_LEADING_DB / 10) * around)
    needed_db[(needed_db == SURE_DB) & (2 * tracks.per_partial(powers * in_company) > tracks.per_partial(powers))] = (
        LIKELY_DB
    )
    tracks = tracks.rows(evidence.rows(tracks, needed_db))[0]
    return tracks.partials(np.flatnonzero(tracks.ends() - tracks.starts() > MIN_SECONDS))
