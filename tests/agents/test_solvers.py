import itertools

import literal
import numpy as np
import pytest
from playing import SIX, UNIT, play, score, vector
from scipy.optimize import brentq

from fairbeam.agents import AGENTS, make_agent
from fairbeam.agents.solvers.duality import Solver
from fairbeam.mimo.duality import dual_powers


@pytest.mark.parametrize("alpha", [0, 0.5, 1, 5, np.inf])
@pytest.mark.parametrize(("users", "steps"), [(2, 300), (3, 24)])
def test_duality_matches_a_brute_force_grid(rng, users, steps, alpha):
    channels = literal.rayleigh(rng, 4, users, 2) * rng.uniform(1, 4, (4, users, 1))
    env = vector("Fair", 4, channels=channels, alpha=alpha, reward="fair_rate", **UNIT)
    best = play(env, "duality")["fair_rate"]
    simplex = (
        np.array([each for each in itertools.product(range(steps + 1), repeat=users) if sum(each) == steps])
        / steps
    )
    grid = np.hstack([np.repeat(simplex, len(simplex), 0), np.tile(simplex, (len(simplex), 1))])
    brute = env.evaluate(np.broadcast_to(grid, (4, *grid.shape))).max(1)
    assert (best >= brute - 1e-6).all()
    np.testing.assert_allclose(best, brute, rtol=0.005 if users == 2 else 0.05)


def test_duality_fills_water_on_orthogonal_users():
    gains = np.array([30, 8, 3, 0.2])
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() - 1, 0, 2)
    rates = play(vector("SumRate", 1, channels=np.diag(gains**0.5), **UNIT), "duality")["rates"][0]
    np.testing.assert_allclose(rates, np.log2(np.maximum(level * gains, 1)), atol=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"power_dbm": -20}, {"users": 24, "power_dbm": 40}, {"users": 2, "groups": 1}]
)
def test_duality_equalises_rates_at_alpha_infinity(options):
    rates = play(vector("MaxMin", 20, **options), "duality")["rates"]
    np.testing.assert_allclose(rates / rates.mean(1, keepdims=True), 1, atol=1e-4)


@pytest.mark.parametrize("task", SIX)
def test_wmmse_converges_and_nothing_beats_duality(task):
    env = vector(task, 60)
    assert 0.975 < score(env, "wmmse") <= 1 + 1e-6
    assert score(vector(task, 8), "gwo", iterations=60, scale="squared") <= 1 + 1e-6


@pytest.mark.parametrize("alpha", [0.5, 2, 20, 1000])
@pytest.mark.parametrize("power_dbm", [-10, 20])
def test_wmmse_converges_for_every_alpha(alpha, power_dbm):
    assert score(vector("Fair", 10, alpha=alpha, power_dbm=power_dbm), "wmmse") > 0.99


def test_wmmse_iterates_are_the_textbooks(rng):
    channel = 3 * literal.rayleigh(rng, 3, 4)
    precoder = literal.precoder(channel, np.ones(6)).astype(complex)
    for _ in range(3):
        received = channel @ precoder
        receiver = received.diagonal() / (1 + (np.abs(received) ** 2).sum(1))
        weight = 1 / (1 - (receiver.conj() * received.diagonal()).real)
        prices = weight * np.abs(receiver) ** 2
        matrix = prices.sum() * np.eye(4) + (channel.conj().T * prices) @ channel
        precoder = np.linalg.solve(matrix, channel.conj().T * weight * receiver)
        precoder /= np.linalg.norm(precoder)
    rates = play(vector("SumRate", 1, channels=channel, **UNIT), "wmmse", iterations=3)["rates"][0]
    np.testing.assert_allclose(rates, literal.rates_of(channel @ precoder), atol=1e-5)


def test_duality_explores_where_users_crowd_the_chains():
    env = vector("Proportional", 6, users=24, power_dbm=40)
    assert score(env, "wmmse", iterations=1000) <= 1


@pytest.mark.parametrize("alpha", [1, 2, 3])
@pytest.mark.parametrize("options", [{"paths": 4}, {"azimuth_spread_deg": 2, "elevation_spread_deg": 2}])
def test_no_wider_search_beats_duality_on_channels_of_low_rank(options, alpha):
    env = vector("Proportional", 12, power_dbm=40, alpha=alpha, reward="fair_rate", **options)
    observation = env.reset(seed=0)[0]
    link = env.problem.link(env.problem.rows(observation))
    rivals = [Solver(link, alpha).ascend(), Solver(link, alpha).explore(swaps=False)]
    actions = [np.hstack([dual_powers(link, beta), beta]) for beta in rivals]
    agent = make_agent("duality", env)
    ours = agent.predict(observation)[0]
    best, *others = env.evaluate(np.stack([ours, *actions], axis=1)).T
    assert (best >= np.max(others, axis=0) * (1 - 1e-4)).all()
    np.testing.assert_allclose(agent.predict(observation[3])[0], ours[3], atol=1e-6)


@pytest.mark.parametrize(
    ("agent", "expected"), [("uniform", 110.4), ("rzf", 63.3), ("gwo", 110.7), ("pso-pa", 98.5)]
)
def test_sum_rates_on_the_papers_system(agent, expected):
    assert play(vector("SumRate", 1500), agent)["sum_rate"].mean() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("agent", "expected"), [("pso", 0.825), ("gwo", 0.868), ("aco", 0.718), ("cs", 0.696), ("fa", 0.679)]
)
def test_the_searches_scores_on_fair(agent, expected):
    assert score(vector("Fair", 400), agent) == pytest.approx(expected, abs=0.03)


def test_raw_columns_are_scaled_before_they_are_normalised(rng):
    channel = 3 * literal.rayleigh(rng, 3, 4)
    env = vector("Fair", 1, channels=channel, **UNIT)
    observation = env.reset(seed=0)[0]
    unit, raw = (
        make_agent("pso", env, budget=1, columns=each).predict(observation)[0][0] for each in ("unit", "raw")
    )
    matrix = np.eye(4) + (channel.conj().T * unit[3:] / unit[3:].sum()) @ channel
    precoder = np.linalg.solve(matrix, channel.conj().T) * np.sqrt(unit[:3])
    expected = literal.rates_of(channel @ precoder / np.linalg.norm(precoder))
    np.testing.assert_allclose(literal.rates(channel, raw), expected, atol=1e-5)


def test_the_squared_scale_helps_gwo():
    env = vector("Fair", 50)
    assert score(env, "gwo", scale="squared") > score(env, "gwo") + 0.02


@pytest.mark.parametrize("name", ["pso", "gwo", "aco", "cs", "fa", "pso-pa"])
def test_a_budget_is_spent_exactly(name):
    env = vector("Fair", 2)
    agent = make_agent(name, env, budget=777)
    play(env, agent)
    assert agent.evaluations == 2 * 777


def test_the_moving_references_beat_duality():
    stale, tracking = vector("Stale", 200), vector("Tracking", 2)
    assert score(stale, "robust") > 1.7
    assert score(stale, "robust", "robust", leakage=1, spare="weakest") < 1
    assert score(tracking, "scheduler", rounds=0) > 1.3
    assert score(vector("Fair", 5), "robust") == pytest.approx(1)


def test_each_agents_first_line_fits_the_listing():
    assert [name for name, kind in AGENTS.items() if len(kind.__doc__.splitlines()[0]) > 95] == []
