"""`zf` and `mrt`, against published figures and closed forms."""

import numpy as np
import pytest
from playing import play, vector
from scipy.optimize import brentq

from fairbeam.agents import make_agent
from fairbeam.mimo import InputError


@pytest.mark.parametrize(
    ("users", "spread", "zf", "mrt"), [(2, 30, 15.32, 13.16), (4, 60, 25.92, 21.21), (6, 60, 34.57, 26.49)]
)
def test_the_sum_rates_of_sohrabi_attiah_and_yu(users, spread, zf, mrt):
    options = {"channels": "fairbeam:sparse", "antennas": (64, 1), "paths": 2, "azimuth_spread_deg": spread}
    env = vector("Rayleigh", 8000, users=users, baseband="matrix", **options)
    assert play(env, "zf", power="whole")["sum_rate"].mean() == pytest.approx(zf, abs=0.2)
    assert play(env, "mrt", power="whole")["sum_rate"].mean() == pytest.approx(mrt, abs=0.2)


def costs(env):
    """The power that gives each user an SNR of 1, when none hears another."""
    channel = env.problem.channel(env.problem.rows(env.reset(seed=0)[0]))
    return np.linalg.inv(channel @ channel.conj().mT).diagonal(axis1=1, axis2=2).real


def test_zf_fills_water_at_alpha_0():
    env = vector("Rayleigh", 20, baseband="matrix")
    for cost, found in zip(costs(env), play(env, "zf")["sum_rate"], strict=True):
        level = brentq(lambda level, cost=cost: np.maximum(level - cost, 0).sum() - 1, 0, 1e6)
        assert found == pytest.approx(np.log2(np.maximum(level / cost, 1)).sum(), rel=1e-4)


def test_zf_evens_the_rates_at_alpha_infinity_and_the_powers_if_asked():
    env = vector("Rayleigh", 20, baseband="matrix", alpha=np.inf)
    cost = costs(env)
    assert play(env, "zf")["min_rate"] == pytest.approx(np.log2(1 + 1 / cost.sum(1)), rel=1e-3)
    assert play(env, "zf", power="equal")["rates"] == pytest.approx(np.log2(1 + 1 / 8 / cost), rel=1e-3)


def test_mrt_is_best_for_one_user():
    env = vector("Rayleigh", 5, users=1, baseband="matrix")
    snr = 10 ** (env.problem.snr_db(env.problem.rows(env.reset(seed=0)[0])) / 10)
    assert play(env, "mrt")["rates"] == pytest.approx(np.log2(1 + snr), rel=1e-5)


def test_zf_says_that_it_needs_a_chain_for_each_user():
    with pytest.raises(InputError, match="20 users apart with 16"):
        make_agent("zf", vector("Overloaded", 1, baseband="matrix"))
