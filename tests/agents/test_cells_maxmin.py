import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playing import UNIT, play, vector
from scipy.optimize import minimize_scalar

from fairbeam.agents import load_agent, make_agent
from fairbeam.agents.solvers.cells.balance import balanced_powers
from fairbeam.mimo import InputError

local_agents = pytest.mark.parametrize("name", ["quota", "backprop-local"])


def ready(name, env):
    return load_agent(name, env) if name == "backprop-local" else make_agent(name, env)


def lowest_rates(env, agent):
    return play(env, agent)["rates"].min(-1)


def on_channel(channel):
    """One episode on a (cell, user, antenna) channel."""
    return vector("CellsMaxMin", 1, channels=channel, channel_axes="cell,user,antenna", **UNIT)


def test_the_task_is_cells_with_the_lowest_rate_as_its_reward():
    env, cells = vector("CellsMaxMin", 3), vector("Cells", 3)
    np.testing.assert_array_equal(env.reset(seed=4)[0], cells.reset(seed=4)[0])
    actions = np.full(env.action_space.shape, 0.3)
    np.testing.assert_allclose(env.step(actions)[1], cells.step(actions)[4]["rates"].min(1))


def test_central_meets_the_dual_bound_of_two_cells(rng):
    channel = 4 * literal.rayleigh(rng, 2, 6, 4)

    def bound(share):
        """The best lowest SINR if only share·P₀ + (1 − share)·P₁ is limited, from the dual uplink."""
        powers = np.full(6, 1 / 6)
        for _ in range(60):
            sinr = np.empty(6)
            for k in range(6):
                own, noise = channel[k // 3], (share, 1 - share)[k // 3]
                others = np.delete(own * np.sqrt(powers)[:, None], k, 0)
                covariance = noise * np.eye(4) + others.conj().T @ others
                sinr[k] = powers[k] * (own[k] @ np.linalg.solve(covariance, own[k].conj())).real
            powers = powers / sinr / (powers / sinr).sum()
        return sinr.max()

    best = np.log2(1 + minimize_scalar(bound, bounds=(0, 1), options={"xatol": 1e-3}).fun)
    assert 0.995 * best < lowest_rates(on_channel(channel), "central")[0] < best * (1 + 1e-6)


@given(st.integers(1, 5), st.floats(0.1, 1), st.integers(0, 1000))
def test_balanced_powers_give_equal_sinrs(users, total, seed):
    rng = np.random.default_rng(seed)
    direct, noise = rng.uniform(1, 20, (2, users))
    cross = rng.uniform(0, 2, (users, users)) * (1 - np.eye(users))
    power, sinr = balanced_powers(direct, cross, noise, np.array([total]), np.ones(users), 100)
    assert power.sum() == pytest.approx(total)
    np.testing.assert_allclose(direct * power / (noise + cross @ power), sinr[0], rtol=1e-6)


def test_the_shipped_policy_leads_the_rules_on_held_out_users():
    env = vector("CellsMaxMin", 60, channel_part=(0.8, 1))
    names = ["backprop-local", "quota", "leakage"]
    policy, quota, leakage = (lowest_rates(env, ready(name, env)) for name in names)
    for lead in (policy - quota, quota - leakage):
        assert lead.mean() > 3 * lead.std() / np.sqrt(len(lead))


@local_agents
def test_a_cell_decides_alone_and_users_have_no_order(name, rng):
    env = vector("CellsMaxMin", 1, users=5)
    agent, rows = ready(name, env), env.reset(seed=0)[0].reshape(3, 15, -1)
    actions = agent.predict(rows.ravel())[0].reshape(3, -1)
    order = np.concatenate([start + rng.permutation(5) for start in (0, 10, 5)])
    for cell in range(3):
        alone = agent.predict(rows[cell, order].ravel())[0]
        np.testing.assert_allclose(alone, actions[cell, np.r_[order[:5], 5 + order]], rtol=1e-3)


@local_agents
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:the channels' median SNR")
@pytest.mark.parametrize(
    ("shape", "scale", "blocked"),
    [
        ((2, 4, 3), 5, 1),
        ((2, 4, 3), 5, 2),
        ((2, 4, 3), 1e-6, 0),
        ((2, 4, 3), 1e7, 0),
        ((1, 3, 4), 5, 0),
        ((4, 4, 1), 5, 0),
    ],
)
def test_every_user_with_a_channel_is_served(name, shape, scale, blocked, rng):
    channel = scale * literal.rayleigh(rng, *shape)
    channel[:, :blocked] = 0
    env = on_channel(channel)
    agent = ready(name, env)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space
    assert (play(env, agent)["rates"][0, blocked:] > 0).all()


def test_the_learner_improves_and_saves_exactly(tmp_path):
    env = vector("CellsMaxMin", 16, users=4, chains=5)
    agent = make_agent("backprop-local", env, passes=2, width=8, batch_size=8, validation_episodes=16)
    before = lowest_rates(env, agent).mean()
    after = lowest_rates(env, agent.learn(240))
    assert after.mean() > 1.1 * before
    agent.save(tmp_path)
    np.testing.assert_array_equal(lowest_rates(env, load_agent(tmp_path, env)), after)


def test_the_learner_refuses_another_alpha():
    with pytest.raises(InputError, match="it is made for alpha inf"):
        make_agent("backprop-local", vector("Cells", 1))
