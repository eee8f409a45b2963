"""Splitting one block of a mix among its notes, at the working rate.

Each harmonic is a Gaussian process around its note's phase and loudness, mostly steady and partly free. Whatever is
not a note is noise with a spectrogram of its own. The most probable harmonics given the mix are a joint least-squares
fit, found by conjugate gradients. Where two harmonics coincide, their different drift and vibrato tell them apart;
failing that, their sources' timbres do. Pitch, loudness and timbre are then measured again, and the fit repeated.
"""

from dataclasses import dataclass

import numpy as np

from ..model.note import FRAME
from ..runtime.jit import F32
from ..spectrum.stft import Stft
from . import spectra
from .harmonics import NUMBERS, Harmonics
from .notes import HIGHEST_HZ, LOWEST_HZ, WORK_RATE
from .timbre import predict_levels, typical_shares


@dataclass(frozen=True)
class Manner:
    """How steady a kind of source is. Times are in seconds."""

    frame: float  # of the spectrograms
    steadiness: float  # how long a harmonic keeps its level and phase against its note
    freedom: float  # the share of its power that does not
    memory: float  # how long its level is a guide to itself
    reach: float  # cents by which its notes' pitches may be wrong
    edges: tuple[int, int]  # frames by which its notes may start early, and ring on
    stiff: bool  # whether it may be a string
    caution: float  # weight of the background against what its harmonics leave


HELD = Manner(frame=0.128, steadiness=1.5, freedom=0.05, memory=1.0, reach=60, edges=(6, 14), stiff=True, caution=0.1)
SUNG = Manner(frame=0.064, steadiness=0.1, freedom=0.25, memory=0.06, reach=30, edges=(3, 4), stiff=False, caution=2.0)
_STEPS = (10, 20)  # of conjugate gradients, in each round
_LOOSE_HZ = 6.0  # width of the free part of a harmonic


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


class Unmixing:
    def __init__(
        self, mix: np.ndarray, table: Harmonics, owners: np.ndarray, presence: np.ndarray, manner: Manner
    ) -> None:
        """`mix` is (channels, samples) with an rms near 1. `owners` is each note's source, and `presence` how surely
        each row sounds, from 0 to 1."""
        self._mix, self.table, self._owners, self._presence, self._manner = mix, table, owners, presence, manner
        self._stft = Stft(round(manner.frame * WORK_RATE))
        self._mix_power = _power(self._stft.forward(mix))
        self._guess()
        for turn, steps in enumerate(_STEPS):
            if turn:
                self._learn()
            self._solve(steps)

    def stems(self, owners: np.ndarray, count: int) -> np.ndarray:
        """Each source's sound (sources, channels, samples): its harmonics, and its share of what they leave."""
        table, stft, length = self.table, self._stft, self._mix.shape[1]
        stems = np.stack([table.play(self.amplitudes, length, owners == source) for source in range(count)])
        residual = stft.forward(self._mix - stems.sum(axis=0))
        residual /= self._paint(self.loose, _LOOSE_HZ) + self._manner.caution * self._background + F32(1e-9)
        for source in np.unique(owners):
            stems[source] += stft.inverse(residual * self._paint(self.loose, _LOOSE_HZ, owners == source), length)
        return stems

    def _paint(self, powers: np.ndarray, width: float, notes: np.ndarray | None = None) -> np.ndarray:
        return spectra.paint(self.table, powers, self._stft, self._mix_power.shape[1], width, notes)

    def _guess(self) -> None:
        """Share out the measured power by a plain falling spectrum, then by the timbres that this suggests."""
        table = self.table
        measured = _power(table.smooth(table.measure(self._mix), self._manner.frame / 5))
        # No harmonic is expected to be much louder than the mix is there.
        self._ceiling = 3 * table.smooth(measured, 0.1)
        self.powers = (self._presence[:, None] * table.audible * typical_shares(table.fundamentals))[
            :, None
        ] * np.ones_like(measured[:, :, :1])
        comb = self._paint(table.audible[:, None] * self._presence[:, None, None], 0)
        self._background = spectra.background(self._mix_power, comb / (comb + 1), self._stft.hop / WORK_RATE)
        noise = self._noise()
        own = np.maximum(measured - noise, 0.05 * measured)
        for _ in range(3):
            total = self.powers.sum(axis=1)
            share = total / (total + table.rivals(total, 12) + 1e-12)
            clarity = np.sum(own, axis=1) / np.sum(own + noise + 1e-12, axis=1)
            self._model(own * share[:, None], share * clarity)

    def _noise(self) -> np.ndarray:
        """The background's part in a harmonic's measured power."""
        return spectra.at_harmonics(self.table, self._background, self._stft) * F32(6 / self._stft.size)

    def _loudness(self, power: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each row's total power (rows, 1), from its harmonics' `power` over their expected shares of it."""
        expected = self.powers.sum(axis=1)
        shares = expected / (expected.sum(axis=1, keepdims=True) + 1e-9) + 1e-9
        level = np.sum(weights * np.sqrt(power), axis=1) / (np.sum(weights * np.sqrt(shares), axis=1) + 1e-12)
        loudness = np.minimum(self.table.smooth(level, 0.025) ** 2, 2 * power.sum(axis=1))
        return (loudness * self._presence)[:, None] + 1e-9

    def _timbres(self, power: np.ndarray, loudness: np.ndarray, trust: np.ndarray) -> np.ndarray:
        """The log share of each harmonic (notes, harmonics) that its source's other notes suggest."""
        table = self.table
        evidence = table.per_note(trust * loudness)
        levels, note_trust = np.log(table.per_note(trust * power) / evidence), evidence / table.per_note(loudness)
        pitches = table.per_note(table.fundamentals) / np.diff(table.offsets)
        for source in np.unique(self._owners):
            notes = self._owners == source
            levels[notes] = predict_levels(levels[notes], note_trust[notes], pitches[notes])
        return levels

    def _model(self, observed: np.ndarray, share: np.ndarray) -> None:
        """Set each harmonic's expected power from the `observed` one as far as that is its own, else from timbre."""
        table, power, seconds = self.table, observed.sum(axis=1) + 1e-9, self._manner.memory
        trust = share**3 * table.audible * self._presence[:, None] + 1e-6
        loudness = self._loudness(power, trust + 0.02 * share)
        evidence = table.smooth(trust * loudness, seconds)
        belief = 0.2 + 0.8 * evidence / (evidence + 0.2 * table.smooth(loudness, seconds))
        own = np.log(table.smooth(trust * power, seconds) / evidence)
        expected = loudness * np.exp(belief * own + (1 - belief) * self._timbres(power, loudness, trust)[table.notes])
        places = table.per_note(np.sum(observed * trust[:, None], axis=2)) + 1e-12
        places = places / places.sum(axis=1, keepdims=True)
        self.powers = np.minimum(
            (expected * table.audible)[:, None] * places[table.notes, :, None], self._ceiling
        ).astype(np.float32)

    def _solve(self, steps: int) -> None:
        table, stft, manner, length = self.table, self._stft, self._manner, self._mix.shape[1]
        deviations = np.sqrt(self.powers / 2)
        freedom = np.minimum(manner.freedom * np.sqrt(NUMBERS), 0.7).astype(np.float32)
        steadiness = manner.steadiness / np.sqrt(NUMBERS)
        steady = deviations * (1 - freedom)
        self.loose = self.powers * freedom
        noise = self._paint(self.loose, _LOOSE_HZ) + self._background + F32(1e-5)
        # The preconditioner: a plain Wiener filter, which ignores phase.
        inverse = 1 / (noise + self._paint(self.powers * (1 - freedom), 0) * F32(0.3))

        def filtered(signal: np.ndarray, gains: np.ndarray) -> np.ndarray:
            return stft.inverse(stft.forward(signal) * gains, length)

        self.amplitudes = np.zeros(self.powers.shape, np.complex64)
        left, direction, before = self._mix.copy(), np.zeros_like(self._mix), 1.0
        for _ in range(steps):
            step = filtered(left, inverse)
            agreement = float(np.vdot(left, step))
            direction, before = step + F32(agreement / (before + 1e-30)) * direction, agreement
            change = steady * table.spread(deviations * table.correlate(direction), steadiness)
            explained = table.play(change, length) + filtered(direction, noise)
            size = F32(agreement / (float(np.vdot(direction, explained)) + 1e-30))
            self.amplitudes += size * change
            left -= size * explained

    def _learn(self) -> None:
        table, stft, length = self.table, self._stft, self._mix.shape[1]
        residual = self._mix - table.play(self.amplitudes, length)
        total, noise = self.powers.sum(axis=1), self._noise().sum(axis=1)
        share = total / (total + table.rivals(total, 8) + noise + 1e-12)
        loose = self.loose.sum(axis=1)
        part = loose / (loose + table.rivals(loose, 20) + noise + 1e-12)
        own = self.amplitudes + table.smooth(table.measure(residual), 0.012) * part[:, None]
        painted = self._paint(self.powers, 0)
        covered = painted / (painted + self._background + 1e-9)
        self._background = spectra.background(self._mix_power, covered, stft.hop / WORK_RATE)
        self._retune(own, share)
        self._model(_power(own) + (0.3 * (1 - share))[:, None] * self.powers, share)

    def _retune(self, own: np.ndarray, share: np.ndarray) -> None:
        """Move each pitch curve by the rate at which its harmonics' phases turn."""
        table = self.table
        turning = np.zeros(own.shape, np.complex64)
        turning[1:-1] = own[2:] * own[:-2].conj()
        turning[table.offsets[:-1]] = turning[table.offsets[1:] - 1] = 0
        turning = turning.sum(axis=1)
        weights = share**2 * np.sqrt(np.abs(turning))
        pull, stiffness = (
            table.smooth(v, 0.01) for v in ((weights * np.angle(turning)) @ NUMBERS, weights @ NUMBERS**2)
        )
        shift = 1.3 * pull / (stiffness + 1e-9) / (4 * np.pi * FRAME)  # the fit has smoothed some of the turning away
        table.tune(np.clip(table.fundamentals + shift, LOWEST_HZ, HIGHEST_HZ))
