"""Each compiled kernel against a slow, plain reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from additive.runtime import maths

SPREAD = np.float32(np.random.default_rng(0).uniform(-20, 20, 300))


@pytest.mark.parametrize(
    ("fast", "exact", "arguments", "error"),
    [
        (maths.cos_cycles, lambda x: np.cos(2 * np.pi * x), [SPREAD], {"atol": 3e-6}),
        (maths.angle, lambda x, y: np.arctan2(y, x), [SPREAD, SPREAD[::-1]], {"atol": 2e-5}),
        (maths.log2, np.log2, [2**SPREAD], {"atol": 2e-6}),
        (maths.exp2, np.exp2, [SPREAD], {"rtol": 1e-6}),
        (maths.wrap, lambda x: np.angle(np.exp(1j * x)), [SPREAD], {"atol": 2e-6}),
    ],
    ids=["cos_cycles", "angle", "log2", "exp2", "wrap"],
)
def test_approximations(fast, exact, arguments, error):
    assert_allclose(list(map(fast, *arguments)), exact(*np.array(arguments, float)), **error)
