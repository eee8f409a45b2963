"""The separation of a band into its lead, its bass and its drums, or into some of those.

1. The lead's pitch is found in the whole recording, and so is whether a bass and drums play at all.
2. In each block, the lead's harmonics are fitted to the mix.
3. The mask network, which sees that fit, divides the block among the parts.
4. What is left of the kick drum between the bass's harmonics is moved to the drums.
5. The bass's notes are found in its stem.

All three are found if the bass or the drums are asked for, so those two are the same whichever others are named.
"""

from collections.abc import Generator
from functools import cached_property

import numpy as np

from ..dsp.stft import Stft, apply_spectral_gains, size_near, summed_power
from ..errors import warn
from ..model.note import Note, crop_note, first_frame, stop_frame
from ..runtime.recording import Recording, Spooled
from .extraction.priors import SUNG, Priors
from .extraction.stems import BLOCK_SECONDS, Block, Extraction
from .finding.bass_line import find_bass_line
from .finding.lead import Lead
from .finding.rhythm_section import parts_that_play
from .finding.specification import BASS_NAME, DRUMS_NAME, LEAD, SourceSpecification
from .masking.kick import kick_in_bass
from .masking.masks import BYTES_PER_SECOND, Voice, mask_parts, no_voice
from .masking.network import BASS, DRUMS, PARTS, VOICE

NO_NOTES_WARNING = "nothing pitched was found, so the sources are silent and the rest is the whole recording"

_PART_OF_NAME = {LEAD: VOICE, BASS_NAME: BASS, DRUMS_NAME: DRUMS}
_ABSENCE_WARNINGS = {BASS: "no bass was found, so it is silent", DRUMS: "no drums were found, so they are silent"}
# A pitch curve that the user gave may be a voice's or an instrument's. Its stem lies this far from the harmonic fit
# toward the network's voice. If that differs from the fit by more than this share of its energy, it is another source.
_GIVEN_CURVE_MASK_WEIGHT = 0.5
_MAX_CHANGE_OF_FIT = 0.4
_MIN_NOTE_FRAMES = 2
_SHARE_WINDOW_SECONDS = 0.093  # This is as long as the network's own window.


class BandSeparator:
    """A separator for the sources that have fixed names.

    Attributes:
        lead: The lead that was found.
    """

    def __init__(self, recording: Recording, specification: SourceSpecification) -> None:
        self._recording = recording
        self._named_parts = [_PART_OF_NAME[name] for name in specification.names]
        self.lead = specification.find_lead(recording)
        playing = [] if self._named_parts == [VOICE] else parts_that_play(recording, [BASS, DRUMS])
        if self.lead.phrases:
            playing.append(VOICE)
        for part in self._named_parts:
            if part not in playing:
                warn(_absence_warning(part, specification))
        self._extraction = band_extraction(recording, self.lead, self._named_parts, playing)
        self._has_bass = BASS in playing and BASS in self._named_parts
        self._bass_stem: Spooled | None = None

    def blocks(self) -> Generator[Block, None, None]:
        """Yield the mix and its stems, in consecutive blocks that cover the recording."""
        bass_stem = Spooled([], self._recording, np.float32, channels=1)
        for block in self._extraction.blocks():
            if self._has_bass:
                # This mix of the channels keeps the summed power of a bass in the centre.
                bass_stem.append(block.stems[self._named_parts.index(BASS)].sum(axis=1) / np.sqrt(block.mix.shape[1]))
            yield block
        self._bass_stem = bass_stem if self._has_bass else None

    @property
    def parts(self) -> list[list[Note]]:
        """Each source's notes. The drums have none, and neither has the bass until `blocks` has run."""
        notes = {VOICE: self._lead_notes(), BASS: self._bass_notes if self._bass_stem else [], DRUMS: []}
        return [notes[part] for part in self._named_parts]

    @cached_property
    def _bass_notes(self) -> list[Note]:
        assert self._bass_stem
        return find_bass_line(self._bass_stem)

    def _lead_notes(self) -> list[Note]:
        """Return the lead's notes, each cut out of the measured phrase that holds its middle."""
        (phrases,) = self._extraction.parts
        if not phrases:
            return []
        phrase_stops = np.array([stop_frame(phrase) for phrase in phrases])
        notes = []
        for note in self.lead.notes:
            middle = (first_frame(note) + stop_frame(note)) // 2
            phrase_index = int(np.searchsorted(phrase_stops, middle, "right"))
            phrase = phrases[min(phrase_index, len(phrases) - 1)]
            first = max(first_frame(note), first_frame(phrase))
            stop = min(stop_frame(note), stop_frame(phrase))
            if stop - first >= _MIN_NOTE_FRAMES:
                notes.append(crop_note(phrase, first, stop))
        return notes


def _absence_warning(part: int, specification: SourceSpecification) -> str:
    """Return the message for a part that was named, but does not play."""
    if part != VOICE:
        return _ABSENCE_WARNINGS[part]
    if specification.lead is None and specification.names == [LEAD]:
        return NO_NOTES_WARNING
    return f"no {specification.lead or 'melody'} was found, so the lead is silent"


def band_extraction(
    recording: Recording, lead: Lead, parts: list[int], playing: list[int], priors: Priors = SUNG
) -> Extraction:
    """Return an extraction with a stem for each of the network's `parts`. Those that are not `playing` are silent."""
    playing = [part for part in playing if part != VOICE or part in parts]
    rhythm_section = [part for part in playing if part != VOICE]

    def with_instrument(fit: np.ndarray, mix: np.ndarray) -> np.ndarray:
        # The network would take the fit for a voice's, and the melody may well be the bass's own. So it sees no fit.
        stems = np.zeros((len(PARTS), *mix.shape), np.float32)
        stems[VOICE] = fit
        if rhythm_section:
            stems[rhythm_section] = mask_parts(mix, recording.rate, no_voice(mix), rhythm_section)
            stems[VOICE] = _untaken_share(fit, mix, stems[rhythm_section].sum(axis=0), recording.rate)
        return stems

    def with_voice(fit: np.ndarray, mix: np.ndarray, start: int) -> np.ndarray:
        def masked(wanted: list[int], channels: slice) -> np.ndarray:
            voice = Voice(fit[channels], lead.probabilities, start / recording.rate)
            return mask_parts(mix[channels], recording.rate, voice, wanted)

        stems = np.zeros((len(PARTS), *mix.shape), np.float32)
        if not rhythm_section and not fit.any():
            return stems
        if from_all_channels := (playing if lead.channel is None else rhythm_section):
            stems[from_all_channels] = masked(from_all_channels, slice(None))
        if VOICE in playing and lead.channel is not None:
            own_channel = slice(lead.channel, lead.channel + 1)
            stems[[VOICE], own_channel] = masked([VOICE], own_channel)
        if lead.kind is None:
            change = stems[VOICE] - fit
            is_same_source = (
                np.square(change, dtype=float).sum() < _MAX_CHANGE_OF_FIT * np.square(fit, dtype=float).sum()
            )
            stems[VOICE] = fit + is_same_source * _GIVEN_CURVE_MASK_WEIGHT * change
        return stems

    def postfilter(fit: np.ndarray, mix: np.ndarray, start: int) -> np.ndarray:
        stems = with_instrument(fit, mix) if lead.kind == "instrument" else with_voice(fit, mix, start)
        if BASS in playing and DRUMS in playing:
            kick = kick_in_bass(stems[BASS], recording.rate)
            stems[BASS] -= kick
            stems[DRUMS] += kick
        return stems[parts]

    needs_fit = lead.kind != "instrument" or VOICE in playing
    return Extraction(
        recording,
        [lead.phrases if needs_fit else []],
        priors,
        fitted_channel=lead.channel,
        postfilter=postfilter,
        postfilter_bytes=BLOCK_SECONDS * BYTES_PER_SECOND,
    )


def _untaken_share(fit: np.ndarray, mix: np.ndarray, taken: np.ndarray, rate: int) -> np.ndarray:
    """Return the `fit`, with each bin scaled by the share of the mix that is not `taken`."""
    stft = Stft(size_near(_SHARE_WINDOW_SECONDS, rate))
    left, whole = (np.sqrt(summed_power(stft.forward(sound))) for sound in (mix - taken, mix))
    shares = np.divide(left, whole, out=np.ones_like(left), where=whole > left)
    return stft.inverse(apply_spectral_gains(stft.forward(fit), shares), fit.shape[1])
