"""Each compiled kernel against a slow, plain reference."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import least_squares
from signals import noise, snr

from additive import Note
from additive.model.breakpoints import Breakpoints
from additive.synthesis import refine, refine_step
from additive.synthesis.harmonic_bank import HARMONICS, Harmonics
from additive.synthesis.oscillator import play
from additive.tracking.pieces import Piece

RATE, HOP, FRAMES = 8000, 50, 9
LENGTH = HOP * (FRAMES - 1)


def sound_of(hz, amplitudes, phases):
    """Partials with a breakpoint in each frame, given as (partials, frames)."""
    times, t = np.arange(FRAMES) * HOP / RATE, np.arange(LENGTH) / RATE
    straight = np.pi * HOP / RATE * np.cumsum(np.pad(hz[:, 1:] + hz[:, :-1], ((0, 0), (1, 0))), axis=1)
    angles = CubicHermiteSpline(times, straight + np.unwrap(phases - straight), 2 * np.pi * hz, axis=1)(t)
    return np.sum([np.interp(t, times, levels) for levels in amplitudes] * np.cos(angles), axis=0)


@pytest.fixture(params=range(3))
def curves(request):
    rng = np.random.default_rng(request.param)
    hz = [[700], [1900]] + rng.normal(0, 5, (2, FRAMES))
    return (
        hz,
        rng.uniform(0.5, 1, hz.shape),
        2 * np.pi * HOP / RATE * np.cumsum(hz, axis=1) + rng.normal(0, 0.2, hz.shape),
    )


def test_oscillators(curves):
    hz, amplitudes, phases = (values.reshape(-1, 1) for values in curves)
    points = Breakpoints(
        np.arange(3) * FRAMES, np.tile(np.arange(FRAMES) * HOP / RATE, 2), hz[:, 0], amplitudes, phases
    )
    assert snr(sound_of(*curves)[33:], play(points, RATE, 33, LENGTH)[0]) > 90


def test_refinement_reaches_the_least_squares_fit(curves):
    hz, measured, phases = curves
    target = sound_of(hz, measured + 0.1 * noise(hz.shape, 7), phases + 0.2 * noise(hz.shape, 8)) + 0.03 * noise(LENGTH)

    def misses(values):
        levels, angles = values.reshape(2, *hz.shape)
        penalties = np.sqrt(refine_step.AMPLITUDE_PENALTY * HOP / 3) * (levels - measured)
        return np.append(target - sound_of(hz, levels, angles), penalties)

    start = np.ravel([measured, phases])
    best = least_squares(misses, start)
    frames, columns = np.tile(np.arange(FRAMES, dtype=np.int32), 2), (np.float32(v.reshape(-1, 1)) for v in curves[1:])
    piece = Piece(np.arange(2), np.arange(3) * FRAMES, frames, np.float32(hz.ravel()), *columns, 0 * frames)
    residual = np.float32([np.pad(target - sound_of(*curves), (0, HOP))])
    refine.refine(piece, residual, hop=HOP, rate=RATE, frames=range(FRAMES), wanted=range(FRAMES), length=LENGTH)
    left = misses(np.ravel([piece.amplitudes, piece.phases]).astype(float))
    assert snr(left[:LENGTH], residual[0, :LENGTH]) > 55
    assert np.sum(left**2) < 1.05 * np.sum(best.fun**2) < 0.2 * np.sum(misses(start) ** 2)


def test_the_harmonic_banks_two_maps_are_adjoint():
    table = Harmonics([Note(0, np.linspace(300, 330, 9)), Note(3, np.full(7, 1000.0))], 0)
    amplitudes = noise((16, 2, HARMONICS, 2)) @ [1, 1j] * table.in_band[:, None]
    sound = np.float32(noise((2, 600), 1))
    played, correlated = table.play(amplitudes, 600), table.correlate(sound)
    assert np.sum(played * sound) == pytest.approx(np.vdot(correlated, amplitudes).real, rel=1e-4)
