import itertools

import literal
import numpy as np
import pytest
from playing import UNIT, play, vector
from scipy.optimize import minimize

from fairbeam.agents import make_agent
from fairbeam.mimo.fairness import fair_rate

AGENTS = ["central", "selfish", "leakage", "wmmse"]
HELD_OUT = {"channel_part": (0.8, 1)}


def on_channels(channels, alpha, count=None):
    """An environment on (realization, cell, user, antenna) channels, with P = σ²."""
    axes = "realization,cell,user,antenna"
    options = {"channels": channels, "channel_axes": axes, "alpha": alpha, "reward": "fair_rate"}
    return vector("Cells", count or len(channels), **options, **UNIT)


def links(rng, count, cells, kind):
    """(realization, cell, user, 1) channels of one antenna and one user a cell."""
    fading = literal.rayleigh(rng, count, cells, cells)[..., None]
    if kind != "path loss":
        return fading * {"weak": 1, "strong": 30}[kind]
    masts = rng.uniform(0, 1, (count, cells, 2))
    users = masts + rng.normal(0, 0.1, masts.shape)
    distance = np.linalg.norm(masts[:, :, None] - users[:, None], axis=-1) + 0.02
    return fading * distance[..., None] ** -1.9


def link_rates(env, powers):
    """(B, S, C) rates of (S, C) powers in the episodes of seed 0, written out for one antenna."""
    problem = env.unwrapped.problem
    local = np.abs(problem.channel(problem.rows(env.reset(seed=0)[0]))[..., 0]) ** 2
    cross = np.stack([np.insert(local[:, c, 1:], c, 0, axis=1) for c in range(problem.cells)], axis=1)
    return np.log2(1 + powers * local[:, None, :, 0] / (1 + powers @ cross))


@pytest.mark.parametrize("kind", ["weak", "strong", "path loss"])
@pytest.mark.parametrize("cells", [4, 10])
def test_central_matches_the_best_on_off_pattern(rng, cells, kind):
    env = on_channels(links(rng, 20, cells, kind), 0)
    patterns = np.array(list(itertools.product([0.0, 1.0], repeat=cells)))
    brute = link_rates(env, patterns).mean(-1).max(1)
    ratio = play(env, "central")["fair_rate"] / brute
    assert ratio.mean() > 0.999
    assert ratio.min() > 0.985


@pytest.mark.parametrize("alpha", [0, 0.5, 1, 5, np.inf])
def test_central_matches_a_grid_of_powers(rng, alpha):
    env = on_channels(links(rng, 12, 3, "path loss"), alpha)
    levels = np.r_[1e-12, np.geomspace(1e-3, 1, 30)]
    grid = fair_rate(link_rates(env, np.array(list(itertools.product(levels, repeat=3)))), alpha).max(1)
    assert (play(env, "central")["fair_rate"] > grid * (1 - 1e-3)).all()


@pytest.mark.parametrize("alpha", [0, 1, 5, np.inf])
def test_a_general_optimiser_does_not_beat_central(rng, alpha):
    env = on_channels(4 * literal.rayleigh(rng, 2, 4, 3)[None], alpha)
    observation = env.reset(seed=0)[0]
    action = make_agent("central", env).predict(observation)[0][0].astype(float)
    link = env.unwrapped.problem.link(env.unwrapped.problem.rows(observation))

    def slack(point):
        rates = link.rates(np.exp(point[:-1])[None, None])[0, 0]
        return (rates if alpha == np.inf else fair_rate(rates, alpha)) - point[-1]

    reached = slack(np.r_[np.log(action.clip(1e-20)), 0]).min()
    for start in (action.clip(1e-9), np.full(len(action), 0.3)):
        found = minimize(
            lambda point: -point[-1],
            np.r_[np.log(start), 0],
            method="SLSQP",
            bounds=[(-25, 0)] * len(action) + [(0, None)],
            constraints={"type": "ineq", "fun": slack},
        )
        assert 0.7 * reached < slack(np.r_[found.x[:-1], 0]).min() < 1.002 * reached


@pytest.mark.parametrize("alpha", [0, 1, 5, np.inf])
def test_one_cell_is_the_problem_that_duality_solves(rng, alpha):
    channels = 3 * literal.rayleigh(rng, 1, 4, 5)
    best = play(vector("Fair", 1, channels=channels, alpha=alpha, **UNIT), "duality")["fair_rate"]
    env = on_channels(channels[None], alpha)
    for name, tolerance in [("central", 1e-5), ("selfish", 1e-5), ("wmmse", 0.01), ("leakage", 0.1)]:
        np.testing.assert_allclose(play(env, name)["fair_rate"], best, rtol=tolerance, err_msg=name)


def test_wmmse_with_one_antenna_is_the_textbook_iteration(rng):
    channels = links(rng, 1, 5, "weak") * 3
    amplitude = np.abs(channels[0, :, :, 0]).T
    direct = amplitude.diagonal()
    sent = np.ones(5)
    for _ in range(20):
        receiver = direct * sent / (1 + amplitude**2 @ sent**2)
        weight = 1 / (1 - receiver * direct * sent)
        sent = np.minimum(weight * receiver * direct / ((weight * receiver**2) @ amplitude**2), 1)
    env = on_channels(channels, 0)
    action = make_agent("wmmse", env, iterations=20).predict(env.reset(seed=0)[0])[0]
    np.testing.assert_allclose(action.reshape(5, 6)[:, 0], sent**2, atol=1e-4)


@pytest.mark.parametrize(("alpha", "least"), [(0, 0.92), (1, 0.95), (5, 0.85)])
def test_the_yardsticks_keep_their_order(alpha, least):
    env = vector("Cells", 4, alpha=alpha, **HELD_OUT)
    central, selfish, leakage, wmmse = (play(env, name)["fair_rate"] for name in AGENTS)
    assert (np.maximum(leakage, wmmse) <= central * (1 + 1e-6)).all()
    assert selfish.mean() < least * central.mean() < leakage.mean()
    assert wmmse.mean() > 0.96 * central.mean()


@pytest.mark.parametrize("alpha", [0, 1, np.inf])
@pytest.mark.parametrize("name", ["selfish", "leakage"])
def test_other_cells_observations_never_change_a_local_action(name, alpha):
    env = vector("Cells", 2, alpha=alpha)
    first, second = env.reset(seed=0)[0].reshape(2, 3, -1)
    agent = make_agent(name, env)
    actions = agent.predict(first.ravel())[0].reshape(3, -1)
    for cell in range(3):
        mixed = second.copy()
        mixed[cell] = first[cell]
        np.testing.assert_array_equal(agent.predict(mixed.ravel())[0].reshape(3, -1)[cell], actions[cell])
        np.testing.assert_array_equal(agent.predict(first[cell])[0], actions[cell])


def test_central_decides_the_same_alone_and_in_a_batch(rng):
    env = on_channels(5 * literal.rayleigh(rng, 6, 3, 6, 2), 0)
    observations = env.reset(seed=0)[0]
    agent = make_agent("central", env)
    together = agent.predict(observations)[0]
    spent = agent.evaluations
    np.testing.assert_allclose([agent.predict(each)[0] for each in observations], together, atol=1e-6)
    assert agent.evaluations == pytest.approx(2 * spent, rel=0.01)
    assert spent > 6 * 1000


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:the channels' median SNR")
@pytest.mark.parametrize("alpha", [0, 1, np.inf])
@pytest.mark.parametrize("case", ["blocked user", "blocked cell", "identical", "faint", "loud"])
def test_awkward_channels_get_sound_actions(rng, case, alpha):
    channels = literal.rayleigh(rng, 1, 2, 4, 3) * {"faint": 1e-6, "loud": 1e7}.get(case, 5)
    blocked = {"blocked user": 1, "blocked cell": 2}.get(case, 0)
    channels[:, :, :blocked] = 0
    if case == "identical":
        channels[:] = channels[:, :1, :1]
    env = on_channels(channels, alpha)
    observation = env.reset(seed=0)[0]
    values = {}
    for name in [*AGENTS, "uniform"]:
        action = make_agent(name, env).predict(observation)[0]
        assert ((action >= 0) & (action <= 1)).all(), name
        values[name] = fair_rate(play(env, name)["rates"][0, blocked:], alpha)
    assert min(values.values()) > 0
    assert values["central"] >= max(values.values()) * (1 - 1e-3)


@pytest.mark.parametrize("alpha", [0, 1, np.inf])
@pytest.mark.parametrize(("cells", "users", "antennas"), [(3, 3, 12), (4, 4, 16), (2, 8, 4), (6, 2, 5)])
def test_leakage_keeps_up_with_uniform_at_any_load(rng, cells, users, antennas, alpha):
    env = on_channels(10 * literal.rayleigh(rng, 16, cells, cells * users, antennas), alpha)
    assert play(env, "leakage")["fair_rate"].mean() > 0.98 * play(env, "uniform")["fair_rate"].mean()
