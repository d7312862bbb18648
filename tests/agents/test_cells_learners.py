import numpy as np
import pytest
from playing import play, vector

from fairbeam.agents import load_agent, make_agent
from fairbeam.mimo import InputError

HELD_OUT = {"channel_part": (0.8, 1)}
QUICK = {"n_envs": 96, "batch_size": 96, "validation_episodes": 32}
learners = pytest.mark.parametrize("name", ["ppo", "sac"])


def mean_fair_rate(env, agent):
    return play(env, agent)["fair_rate"].mean()


@pytest.mark.parametrize("name", ["ppo", "sac", "guess"])
def test_a_cells_action_follows_its_own_observation_alone(name):
    env = vector("Cells", 2)
    agent = make_agent(name, env) if name == "guess" else load_agent(name, env)
    first, second = env.reset(seed=0)[0].reshape(2, 3, -1)
    actions = agent.predict(first.ravel())[0].reshape(3, -1)
    for cell in range(3):
        mixed = second.copy()
        mixed[cell] = first[cell]
        changed = agent.predict(mixed.ravel())[0].reshape(3, -1)
        np.testing.assert_array_equal(changed[cell], actions[cell])
        assert not np.allclose(changed[cell - 1], actions[cell - 1], rtol=0.1)
        np.testing.assert_allclose(agent.predict(first[cell])[0], actions[cell], rtol=1e-3)


@learners
@pytest.mark.parametrize("size", [{"cells": 2, "users": 8}, {"users": 16}])
def test_the_shipped_policy_beats_the_guess_at_another_size(name, size):
    env = vector("Cells", 32, **size, **HELD_OUT)
    assert mean_fair_rate(env, load_agent(name, env)) > 1.02 * mean_fair_rate(env, "guess")


@learners
def test_the_untrained_policy_is_the_guess(name):
    env = vector("Cells", 4)
    observation, _ = env.reset(seed=0)
    untrained = make_agent(name, env).predict(observation)[0]
    np.testing.assert_allclose(untrained, make_agent("guess", env).predict(observation)[0], rtol=1e-5)


@learners
def test_it_improves_and_saves_exactly(name, tmp_path):
    env = vector("Cells", 64, users=4)
    agent = make_agent(name, env, **QUICK)
    before = mean_fair_rate(env, agent)
    agent.learn(3000)
    assert agent.training.best_steps > 0  # Some checkpoint beat the first on validation channels.
    assert mean_fair_rate(env, agent) > 1.005 * before
    agent.save(tmp_path)
    observation, _ = env.reset(seed=1)
    loaded = load_agent(tmp_path, env)
    np.testing.assert_array_equal(loaded.predict(observation)[0], agent.predict(observation)[0])


@learners
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("policy", "mlp"),
        ("scale", "linear"),
        ("powers", "free"),
        ("passes", 2),
        ("couplings", 2),
        ("leakage", 1.0),
        ("prior_slots", 5.0),
    ],
)
def test_hyperparameters_for_one_cell_are_refused(name, key, value):
    with pytest.raises(InputError, match=f"{key} is for the tasks with one cell"):
        make_agent(name, vector("Cells", 1), **{key: value})


def test_a_cells_guided_observation_follows_its_plain_one_alone(rng):
    """A new phase on one mast's links changes that cell's plain observation, and no other's."""
    shape = (1, 3, 6, 4)
    channels = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    turned = channels.copy()
    turned[:, 0] *= np.exp(2j * np.pi * rng.random(shape[2:]))

    def unchanged_cells(task):
        options = {"channel_axes": "realization,cell,user,antenna", "noise_dbm": 20}
        first, second = (
            vector(task, 1, channels=each, **options).reset(seed=0)[0].reshape(3, -1)
            for each in (channels, turned)
        )
        return np.isclose(first, second, atol=1e-5).all(axis=1).tolist()

    assert unchanged_cells("Cells") == [False, True, True]
    assert unchanged_cells("CellsGuided") == [False, True, True]
