import literal
import numpy as np
import pytest
import torch
from playing import play, vector

from fairbeam.agents import load_agent, make_agent
from fairbeam.agents.learning.training_envs.cells import CellsTrainingEnv
from fairbeam.agents.pretrained import read_shipped
from fairbeam.agents.registry import revive
from fairbeam.envs.cells.guide import SizedView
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
    with pytest.raises(InputError, match=f"{key} is for the paper's system"):
        make_agent(name, vector("Cells", 1), **{key: value})


def rayleigh_cells(cells, users, antennas, snr_db, cross_db=0):
    crossing = np.arange(cells * users) // users != np.arange(cells)[:, None]
    gains = 10 ** (cross_db * crossing[..., None] / 20)
    channels = gains * literal.rayleigh(np.random.default_rng(0), 20, cells, cells * users, antennas)
    axes = "realization,cell,user,antenna"
    return vector("Cells", 20, channels=channels, channel_axes=axes, power_dbm=snr_db, noise_dbm=0)


@pytest.mark.parametrize("name", ["ppo", "sac", "leakage"])
@pytest.mark.parametrize(
    "system", [(3, 3, 12, 20), (2, 4, 10, 15), (5, 3, 15, 30), (7, 2, 6, 10, -10), (2, 14, 64, 40)]
)
def test_on_rayleigh_channels_a_local_agent_keeps_up_with_uniform(name, system):
    env = rayleigh_cells(*system)
    agent = make_agent(name, env) if name == "leakage" else load_agent(name, env)
    assert mean_fair_rate(env, agent) > 0.98 * mean_fair_rate(env, "uniform")


@learners
def test_with_a_chain_for_every_user_the_untrained_policy_is_the_slnr_precoder(name):
    env = rayleigh_cells(3, 4, 12, 20)
    np.testing.assert_allclose(make_agent(name, env).predict(env.reset(seed=0)[0])[0], 1 / 4, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ppo", [0.121, 0.01894, 0.03409, 0.0386, 0.0447, 0.06319, 0.04695, 0.07158, 0.001406]),
        ("sac", [0.1178, 0.02283, 0.03296, 0.0306, 0.06079, 0.003059, 0.05314, 0.08374, 0.001061]),
    ],
)
def test_a_policy_of_the_second_zoo_acts_as_it_did(name, expected):
    """The numbers are from FairBeam 0.2: a power and two β of each cell."""
    env = vector("Cells", 1)
    agent = revive(read_shipped(name, "Cells", version=2), env, None, {})
    action = agent.predict(env.reset(seed=0)[0])[0].reshape(3, -1)
    np.testing.assert_allclose(action[:, [0, 12, 47]].ravel(), expected, rtol=1e-3)


def varied_env(agent, env):
    rng = np.random.default_rng(0)
    return CellsTrainingEnv(env.problem, env.config.options(), agent.settings, rng, agent.name == "sac")


@learners
def test_padding_changes_no_output_of_a_policy(name):
    env = vector("Cells", 1, users=2)
    agent = load_agent(name, env, n_envs=96, variety=0.75)
    padded = varied_env(agent, env).reset()[0]
    outputs = agent._trainer.loaded(agent._weights).output(padded)
    sizes = padded.any(-1).sum(1)
    assert len(set(sizes)) > 2
    for rows, output, size in list(zip(padded, outputs, sizes, strict=True))[::24]:
        alone = agent._actor.output(rows[None, :size, : SizedView.columns + 2 * size])[0]
        own = rows[:size, 0] == 1
        np.testing.assert_allclose(output[:size, 0], alone[:, 0], atol=1e-5)
        np.testing.assert_allclose(output[:size, 1][own], alone[own, 1], atol=1e-5)


def test_in_one_padded_cell_the_critic_needs_only_the_noise_to_know_the_reward(rng):
    env = vector("Cells", 1, cells=1, users=5)
    agent = make_agent("sac", env, n_envs=28, variety=0.5)
    training = varied_env(agent, env)
    observations = training.reset()[0]
    actions = rng.uniform(-0.3, 0.3, training.action_space.shape).astype(np.float32)
    actions[:2, 1::2] -= 0.6  # Nearly silent
    training.step(actions)
    spaces = (training.single_observation_space, training.single_action_space)
    critic = agent._trainer.equivariant(*spaces, lambda _: 0.0, settings=agent.settings).critic
    values = critic(torch.from_numpy(observations), torch.from_numpy(actions))[0].detach().numpy()[:, 0]
    assert np.isfinite(values).all()
    np.testing.assert_allclose(values[:4], training.shaped_rewards[:4], atol=1e-3)


def test_varied_training_records_the_umi_users_that_it_meets():
    agent = make_agent("ppo", rayleigh_cells(2, 2, 4, 10), n_envs=48, batch_size=48, variety=0.5)
    agent.learn(48)
    assert [tuple(each[1:]) for each in agent.training.channels] == [(0, 1), (0, 0.8)]


@pytest.mark.parametrize("hyperparams", [{"sized": True}, {"variety": 0.5}])
def test_hyperparameters_for_several_cells_are_refused_in_one(hyperparams):
    with pytest.raises(InputError, match="is for several cells"):
        make_agent("ppo", vector("Fair", 1), **hyperparams)


def test_a_cells_guided_observation_follows_its_plain_one_alone(rng):
    """A new phase on one base station's links changes that cell's plain observation, and no other's."""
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
