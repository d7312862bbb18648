"""The N×N form, for far more users than chains."""

import math

import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playing import vector

from fairbeam.agents.solvers.ascent import climb
from fairbeam.agents.solvers.duality import best_beta
from fairbeam.mimo import Link, baseband_precoder
from fairbeam.mimo.duality import dual_powers
from fairbeam.mimo.kernels import crowd as crowd_kernel
from fairbeam.mimo.precoder import directions, precoded_sinr, rate, shares

seeds = st.integers(0, 2**32)
KINDS = ["rayleigh", "spread", "parallel", "low rank", "blocked", "line of sight"]


def crowd(rng, kind, chains, snr_db, count=2):
    users = 2 * chains + int(rng.integers(5, 15))
    channel = literal.rayleigh(rng, count, users, chains)
    if kind == "spread":
        channel *= 10 ** rng.uniform(-5, 0, (count, users, 1))
    elif kind == "parallel":
        channel = channel[:, :1] + channel * 10 ** rng.uniform(-8, -1)
    elif kind == "low rank":
        channel = channel[..., : -(-chains // 2)] @ literal.rayleigh(rng, -(-chains // 2), chains)
    elif kind == "blocked":
        channel[:, rng.integers(users) :] = 0
    elif kind == "line of sight":
        channel = np.exp(1j * rng.uniform(0, 0.5, (count, users, 1)) * np.arange(chains))
    link = Link(channel * 10 ** (snr_db / 20) / np.sqrt(chains))
    assert link.crowded
    return link


def awkward_actions(rng, link, population):
    """Some even, some over many decades, and some with most shares at zero."""
    count, users = link.channel.shape[:2]
    actions = rng.uniform(0, 1.1, (count, population, 2 * users)) ** rng.choice([1, 30], (population, 1))
    return actions * (rng.random(actions.shape) < rng.choice([0, 0.1, 0.5, 1, 1], (population, 1)))


def twin_rates(channel, actions):
    return rate(precoded_sinr(channel[:, None], baseband_precoder(channel[:, None], actions)))


@pytest.mark.parametrize("power_dbm", [-20, 20, 40])
@pytest.mark.parametrize("users", [37, 120])
def test_rates_agree_with_the_literal_equations(rng, users, power_dbm):
    env = vector("Fair", 3, users=users, power_dbm=power_dbm)
    env.reset(seed=users)
    link, actions = env.episodes.link, rng.random((3, 3, 2 * users)) ** np.array([1, 3, 10])[:, None]
    expected = [[literal.rates(h, a) for a in row] for h, row in zip(link.channel, actions, strict=True)]
    np.testing.assert_allclose(link.rates(actions), expected, atol=1e-6, rtol=0)
    assert len(crowd_kernel.rates(link.channel, actions)[1]) <= 1


@given(seeds, st.sampled_from(KINDS), st.integers(1, 9), st.integers(1, 19), st.floats(-30, 120))
def test_rates_agree_with_the_twin(seed, kind, chains, population, snr_db):
    rng = np.random.default_rng(seed)
    link = crowd(rng, kind, chains, snr_db)
    actions = awkward_actions(rng, link, population)
    np.testing.assert_allclose(link.rates(actions), twin_rates(link.channel, actions), atol=1e-6, rtol=0)


@given(seeds, st.sampled_from(KINDS), st.integers(1, 9), st.integers(1, 11), st.floats(-30, 120))
def test_gains_agree_with_the_twin(seed, kind, chains, population, snr_db):
    rng = np.random.default_rng(seed)
    link = crowd(rng, kind, chains, snr_db)
    beta = np.split(awkward_actions(rng, link, population).clip(0, 1), 2, axis=-1)[0]
    twin = np.abs(link.channel[:, None] @ directions(link.channel[:, None], shares(beta)))
    np.testing.assert_allclose(np.sqrt(link.gains(beta)), twin, atol=1e-6, rtol=1e-6)


def test_a_strong_user_alone_keeps_its_noise(rng):
    """Taking its signal from all that it receives would leave only rounding."""
    channel = literal.rayleigh(rng, 1, 12, 3)
    channel[0, 0] *= 1e6
    actions = np.zeros((1, 1, 24))
    actions[..., 0] = 1
    actions[..., 12:] = 1e-12, *[1] * 11
    rates, imprecise = crowd_kernel.rates(channel, actions)
    np.testing.assert_allclose(rates[:, 0], literal.rates(channel[0], actions[0, 0]), atol=1e-10, rtol=0)
    assert len(imprecise) == 0


def test_a_candidate_does_not_depend_on_its_neighbours(rng):
    link = crowd(rng, "spread", 5, 95, count=3)
    actions = awkward_actions(rng, link, 7)
    together = link.rates(actions)
    for b, s in np.ndindex(3, 7):
        alone = Link(link.channel[b : b + 1]).rates(actions[b, s][None, None])
        np.testing.assert_array_equal(alone[0, 0], together[b, s])


@pytest.mark.parametrize("alpha", [0, 0.5, 1, 5, math.inf])
@pytest.mark.parametrize("kind", ["rayleigh", "spread", "low rank", "blocked"])
def test_both_forms_climb_alike(rng, kind, alpha):
    link = crowd(rng, kind, 5, 30)
    few = Link(link.channel)
    few.crowded = False
    starts = rng.random((2, 5, link.channel.shape[1]))
    credit = rng.random(link.snr.shape) * (alpha == 1)
    ours, theirs = (climb(each, slice(None), starts, credit, alpha, 6, 0.0) for each in (link, few))
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(ours[1], theirs[1], atol=1e-7)


@pytest.mark.parametrize("users", [20, 160])
def test_the_max_min_solution_has_equal_rates_and_needs_no_gram(rng, users):
    link = Link(literal.rayleigh(rng, 2, users, 4) * 10 ** rng.uniform(0, 3, (2, users, 1)))
    beta = best_beta(link, math.inf)[0]
    actions = np.hstack([dual_powers(link, beta), beta])
    for channel, action in zip(link.channel, actions, strict=True):
        rates = literal.rates(channel, action)
        assert rates.min() == pytest.approx(rates.max(), rel=1e-8)
    assert link._gram is None


@pytest.mark.parametrize("snr_db", [10, 60, 120])
def test_dual_powers_of_many_users_give_the_uplink_rates(rng, snr_db):
    channel = literal.rayleigh(rng, 2, 160, 3) * 10 ** (snr_db / 20)
    beta = shares(rng.random((2, 160)) ** 10 * (rng.random((2, 160)) < 0.9))
    gains = np.abs(channel @ directions(channel, beta)) ** 2
    signal = beta * gains.diagonal(0, 1, 2)
    uplink = rate(signal / (1 + (beta[..., None] * gains * (1 - np.eye(160))).sum(1)))
    actions = np.hstack([dual_powers(Link(channel), beta), beta])
    np.testing.assert_allclose(twin_rates(channel, actions[:, None])[:, 0], uplink, rtol=1e-6, atol=1e-12)
