import pickle

import gymnasium as gym
import literal
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st
from playing import UNIT, vector
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from fairbeam.envs import TASKS, FairBeamEnv, Guided, ScaleAction
from fairbeam.mimo import InputError, Link

GUIDED = [name for name, task in TASKS.items() if task.kind_with({}).Guide]
SEEING = [task for task in GUIDED if task not in ("Pilots", "Streaming")]
"""Those whose first observation shows the channel, and whose first step earns something."""
every_task = pytest.mark.parametrize("task", GUIDED)


@every_task
@pytest.mark.filterwarnings("error")
def test_both_libraries_checkers_pass(task):
    env = gym.make(f"fairbeam/{task}Guided-v0")
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(env, skip_render_check=True)
    sb3_check_env(env)
    assert gym.make(env.spec).action_space == gym.spaces.Box(-1, 1, env.action_space.shape)


@pytest.mark.parametrize("task", SEEING)
def test_normal_actions_meet_unit_scales(rng, task):
    env = vector(f"{task}Guided", 64)
    observations = env.reset(seed=0)[0]
    rewards = env.step(rng.standard_normal(env.action_space.shape))[1]
    assert observations in env.observation_space
    assert (0.2 if task == "Rayleigh" else 0.3) < observations.std() < 2  # Its users are all alike.
    assert len(set(rewards)) == 64
    assert 0.005 < rewards.std() < 2


@given(st.sampled_from([0, 0.5, 1, 5, np.inf]), st.sampled_from([1, 3]), st.integers(0, 1000))
def test_rewards_rank_actions_as_the_utility_does(alpha, horizon, seed):
    env = gym.make("fairbeam/StaleGuided-v0", users=4, alpha=alpha, horizon=horizon)
    returns, utilities = [], []
    for actions in np.random.default_rng(seed).uniform(-1, 1, (5, horizon, 4)):
        env.reset(seed=seed)
        steps = [env.step(action) for action in actions]
        returns.append(sum(step[1] for step in steps))
        utilities.append(steps[-1][4]["utility"])
    assert np.argsort(returns).tolist() == np.argsort(utilities).tolist()


def test_the_action_moves_beta_about_the_guess_and_p_follows_by_duality(rng):
    channel = literal.rayleigh(rng, 1, 3, 4) * np.array([1, 30, 5])[:, None]
    env = gym.make("fairbeam/FairGuided-v0", channels=channel, **UNIT)

    def uplink_rates(beta):
        h = channel[0]
        others = [
            np.eye(4) + sum(beta[u] * np.outer(h[u], h[u].conj()) for u in range(3) if u != k)
            for k in range(3)
        ]
        return np.log2(
            [1 + beta[k] * (h[k].conj() @ np.linalg.solve(others[k], h[k])).real for k in range(3)]
        )

    guess = 1 / np.linalg.norm(channel[0], axis=1)
    reach = np.maximum(2 ** (0.8 * uplink_rates(guess / guess.sum())), 10**0.3)
    moved = guess * reach ** [-1, 0.5, 0]  # The action is in the order of falling SNR, and is clipped.
    expected, first = (uplink_rates(beta / beta.sum()) for beta in (moved, guess))
    env.reset(seed=0)
    _, reward, _, _, info = env.step([0.5, 0, -7])
    np.testing.assert_allclose(info["rates"], expected, rtol=1e-4)
    ratio = (np.mean(expected**-4.0) / np.mean(first**-4.0)) ** -0.25
    assert reward == pytest.approx(np.log((ratio + 0.05) / 1.05), abs=1e-4)


@pytest.mark.parametrize("task", [task for task in SEEING if not TASKS[task].several_cells])
def test_it_counts_what_it_spends(task, monkeypatch):
    gains, spent = Link.gains, []
    monkeypatch.setattr(Link, "gains", lambda link, beta: spent.append(beta.shape[1]) or gains(link, beta))
    totals = []
    for name in (task, f"{task}Guided"):
        env = gym.make(f"fairbeam/{name}-v0", horizon=1)
        spent.clear()
        env.reset(seed=0)
        info = env.step(np.ones(env.action_space.shape))[4]
        totals.append(sum(spent))
    assert totals[1] - totals[0] == info["evaluations"] <= 5


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("options", [{}, {"correlation": 0.9, "horizon": 3}])
@pytest.mark.parametrize("couplings", [False, True])
def test_the_vector_wrapper_is_gymnasiums_vector_of_single_ones(rng, mode, options, couplings):
    sync = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    theirs = vector("FairGuided", 1, couplings=couplings, **sync, **options)
    native = vector("FairGuided", 1, couplings=couplings, autoreset_mode=mode, **options)
    around = Guided(vector("Fair", 1, **sync, **options), couplings)
    assert isinstance(native, Guided)
    results = []
    actions = rng.standard_normal((8, 1, 12))
    for env in (theirs, native, around):
        steps = [env.reset(seed=4), *map(env.step, actions)]
        results.append([(env.observation_space, list(step[-1].pop("final_obs", [])), step) for step in steps])
    np.testing.assert_equal(results[1], results[0])
    np.testing.assert_equal(results[2], results[0])


@pytest.mark.parametrize("couplings", [False, True])
def test_the_users_order_is_hidden(rng, couplings):
    channel = literal.rayleigh(rng, 1, 5, 4) * 10
    first, second = (
        Guided(FairBeamEnv("Fair", channels=each, **UNIT), couplings).reset()[0]
        for each in (channel, channel[:, ::-1])
    )
    np.testing.assert_allclose(first, second, atol=1e-4)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("alpha", [0, 1, 1000, np.inf])
@pytest.mark.parametrize("horizon", [1, 2])
def test_blocked_and_identical_users_leave_it_finite(rng, alpha, horizon):
    channels = 100 * literal.rayleigh(rng, 3, 3, 4)
    channels[0, 0], channels[1, 0], channels[2] = 0, channels[1, 1], 0
    env = vector("FairGuided", 3, channels=channels, alpha=alpha, horizon=horizon, **UNIT)
    env.reset(options={"index": [0, 1, 2]})
    for _ in range(horizon):
        observations, rewards, *_ = env.step(rng.standard_normal((3, 3)))
        assert observations in env.observation_space
        assert np.isfinite(rewards).all()


def test_mistakes_are_named():
    env = pickle.loads(pickle.dumps(Guided(FairBeamEnv(users=2))))
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])
    env.reset()
    for action, message in (([0, np.nan], "NaN"), ([0, 0, 0, 0], "shape")):
        with pytest.raises(ValueError, match=message):
            env.step(action)
    for inner in (ScaleAction(FairBeamEnv()), env):
        with pytest.raises(InputError, match="outside it"):
            Guided(inner)
    with pytest.raises(InputError, match="not PendulumEnv"):
        Guided(gym.make("Pendulum-v1"))


@pytest.mark.parametrize("task", ["Proportional", "Fair", "MaxMin"])
def test_a_plain_task_warns_once_of_rewards_at_the_floor(rng, task):
    env = gym.make(f"fairbeam/{task}-v0")

    def play(actions):
        for action in actions:
            env.reset()
            env.step(action)

    with pytest.warns(UserWarning, match=f"at their floor.*{task}Guided-v0") as caught:
        play(rng.standard_normal((200, 24)))
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_rewards_that_vary_get_no_warning(rng):
    env = vector("Fair", 100)
    env.reset(seed=0)
    assert (env.step(rng.random((100, 24)))[1] > -1e9).mean() > 0.9
