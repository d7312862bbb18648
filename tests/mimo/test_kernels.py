"""The small kernels, and the values inside the compiled solvers, beside the plain equations."""

import math

import literal
import numpy as np
import pytest

from fairbeam.agents.solvers.ascent import climb
from fairbeam.agents.solvers.cells.pricing import Ascent
from fairbeam.mimo import Link, baseband_precoder, fair_rate, jain_index, rate_gap, user_rates
from fairbeam.mimo.cells import cell_precoder, cell_rates
from fairbeam.mimo.duality import dual_powers
from fairbeam.mimo.kernels.duality import uplink
from fairbeam.mimo.kernels.fairness import column_fair_rate, dispersion
from fairbeam.mimo.precoder import directions, downlink_sinr, received_powers

alphas = pytest.mark.parametrize("alpha", [0, 0.5, 1, 5, math.inf])


def test_dispersion(rng):
    rates = np.vstack([rng.random((5, 3)), [[0, 0, 0], [3, 0, 0], [1e-200, 0, 0], [1, np.nan, 2]]])
    plain = [rates.sum(1), rates.min(1), jain_index(rates), rate_gap(rates)]
    np.testing.assert_allclose(dispersion(rates), plain, rtol=1e-14)


@pytest.mark.parametrize("alpha", [0, 1, 2, 100, math.inf])
def test_the_fair_rate_of_a_column(rng, alpha):
    rates = 9 * rng.random((4, 3))
    rates[0, 0] = 0
    ours = [column_fair_rate(rates, column, alpha) for column in range(3)]
    np.testing.assert_allclose(ours, fair_rate(rates.T, alpha), rtol=1e-13)


def test_the_uplink_is_the_transposed_downlink(rng):
    channel, beta = 5 * literal.rayleigh(rng, 2, 4, 3), rng.dirichlet(np.ones(4), 2)
    gains = received_powers(channel, directions(channel, beta))
    np.testing.assert_allclose(uplink(gains, beta)[0], downlink_sinr(gains.mT * beta[:, None]))


@alphas
@pytest.mark.parametrize("users", [3, 12])
def test_the_ascent_reports_the_fair_rate_of_its_point(rng, users, alpha):
    link = Link(5 * literal.rayleigh(rng, 2, users, 3))
    beta, values, _ = climb(link, slice(None), rng.random((2, 1, users)), np.zeros((2, users)), alpha, 3, 0.0)
    actions = np.hstack([dual_powers(link, beta[:, 0]), beta[:, 0]])
    rates = user_rates(link.channel, baseband_precoder(link.channel, actions))
    np.testing.assert_allclose(np.exp(values[:, 0]), fair_rate(rates, alpha), rtol=1e-7)


@alphas
def test_the_ascent_of_several_cells_reports_the_fair_rate_of_its_point(rng, alpha):
    channel = 5 * literal.rayleigh(rng, 1, 3, 6, 4)
    ascent = Ascent(channel, rng.random((1, 2, 3, 8)) / 2, np.zeros(6), alpha)
    ascent.climb(3)
    rates = cell_rates(channel[:, None], cell_precoder(channel[:, None], ascent.best.actions))
    np.testing.assert_allclose(np.exp(ascent.best.values), fair_rate(rates, alpha), rtol=1e-7)
