import numba
import numpy as np
from scipy.special import cosdg, sindg

from fairbeam.common.elementary import cos_sin_pi, exp32, log32


def over(function, values):
    @numba.njit
    def apply(values):
        return [function(each) for each in values]

    return np.array(apply(values))


def test_exp_and_log_keep_single_precision():
    exponents = np.linspace(-80, 80, 100_001, dtype=np.float32)
    exact = np.exp(exponents.astype(float))
    # The error of exp is that of a rounded argument.
    assert (abs(over(exp32, exponents) / exact - 1) < 3e-7 + 6e-8 * abs(exponents)).all()
    levels = exact.astype(np.float32)
    np.testing.assert_allclose(over(log32, levels), np.log(levels.astype(float)), rtol=3e-7)


def test_cos_and_sin_keep_double_precision(rng):
    # With so few digits the angle in degrees is exact, which leaves SciPy no error of its own to speak of.
    half_turns = np.concatenate([rng.integers(-(2**34), 2**34, 100_000) / 2**20, np.arange(-8, 8) / 2])
    expected = np.stack([cosdg(180 * half_turns), sindg(180 * half_turns)], axis=1)
    np.testing.assert_allclose(over(cos_sin_pi, half_turns), expected, rtol=0, atol=5e-16)
