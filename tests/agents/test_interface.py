import json
import pickle

import gymnasium as gym
import literal
import numpy as np
import pytest
from playing import UNIT, play, vector
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from fairbeam.agents import load_agent, make_agent
from fairbeam.agents.spec import agents_for
from fairbeam.envs import FairBeamEnv, ScaleAction
from fairbeam.mimo import InputError

every_agent = pytest.mark.parametrize("name", agents_for(FairBeamEnv("Fair").problem))


@every_agent
def test_sb3_evaluates_it(name):
    env = Monitor(gym.make("fairbeam/SumRate-v0", users=3))
    env.reset(seed=0)
    assert 5 < evaluate_policy(make_agent(name, env), env, n_eval_episodes=3)[0] < 100


@every_agent
def test_it_acts_from_the_observation_alone(name, tmp_path):
    env = vector("Fair", 20, users=4)
    observations = env.reset(seed=0)[0]
    agent = make_agent(name, env, seed=3).learn(0)
    together = agent.predict(observations)[0]
    env.reset(seed=1)
    agent.save(tmp_path)
    assert together in env.action_space
    np.testing.assert_allclose(agent.predict(observations[17])[0], together[17], rtol=1e-5)
    np.testing.assert_array_equal(load_agent(tmp_path, env).predict(observations)[0], together)


@every_agent
@pytest.mark.parametrize("rf", ["digital", "eigen", "matched", "selected", "strongest"])
def test_it_works_on_every_rf_stage(name, rf):
    assert play(vector("Proportional", 2, users=3, antennas=(4, 4), rf=rf), name)["sum_rate"].min() > 0.1


@pytest.mark.parametrize("name", agents_for(FairBeamEnv("Tracking").problem))
def test_it_runs_on_a_moving_channel(name):
    assert play(vector("Tracking", 2, users=4, horizon=3), name)["sum_rate"].min() > 0.1


@every_agent
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("alpha", [0, 0.999, 1, 20, 1000, np.inf])
def test_it_copes_with_blocked_and_identical_users(rng, name, alpha):
    channels = 100 * literal.rayleigh(rng, 3, 3, 4)
    channels[0, 0], channels[1, 0], channels[2] = 0, channels[1, 1], 0
    env = vector("Fair", 3, channels=channels, alpha=alpha, **UNIT)
    assert make_agent(name, env).predict(env.reset(options={"index": [0, 1, 2]})[0])[0] in env.action_space


def test_seeds_and_sampling_vary_a_search():
    env = gym.make("fairbeam/Fair-v0")
    observation, agent = env.reset(seed=0)[0], make_agent("gwo", env)
    actions = [make_agent("gwo", env, seed=1).predict(observation)[0], agent.predict(observation)[0]]
    actions += [agent.predict(observation, deterministic=False)[0] for _ in range(2)]
    assert len(np.unique(actions, axis=0)) == 4


@pytest.mark.parametrize(
    ("name", "hyperparams", "message"),
    [
        ("gwoo", {}, "Did you mean 'gwo'"),
        ("gwo", {"iteration": 3}, "Did you mean 'iterations'"),
        ("gwo", {"population": 10**9}, "population"),
        ("gwo", {"scale": "db"}, "decibel"),
        ("gwo", {"seed": -1}, "seed"),
        ("uniform", {"population": 3}, "none to set"),
        ("ppo", {"device": "nowhere"}, "device"),
        ("no.such:thing", {}, "can't import"),
    ],
)
def test_bad_names_and_values(name, hyperparams, message):
    with pytest.raises(InputError, match=message):
        make_agent(name, gym.make("fairbeam/Fair-v0"), **hyperparams)


def test_a_wrapper_that_changes_actions_gets_a_warning():
    with pytest.warns(UserWarning, match="ScaleAction changes"):
        make_agent("duality", ScaleAction(gym.make("fairbeam/Fair-v0")))


@pytest.mark.parametrize("name", ["cs", "pso-pa", "duality", "ppo"])
def test_agents_and_environments_can_go_to_other_processes(name):
    env = vector("Stale", 2, rf="matched", users=3)
    agent, observation = make_agent(name, env, seed=4), env.reset(seed=[1, 2])[0]
    other_env, other = pickle.loads(pickle.dumps((env, agent)))
    np.testing.assert_equal(
        other_env.step(other.predict(observation)[0]), env.step(agent.predict(observation)[0])
    )


def test_an_observation_of_another_task_is_refused():
    with pytest.raises(ValueError, match="shape"):
        make_agent("gwo", vector("Fair", 1)).predict(vector("Large", 1).reset()[0])


def edit(folder, **changes):
    path = folder / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "agent.json").write_text("{"), "damaged"),
        (lambda folder: (folder / "agent.json").write_text("[]"), "damaged"),
        (lambda folder: next(folder.glob("*.npz")).write_bytes(b"PK"), "checksum"),
        (lambda folder: next(folder.glob("*.npz")).unlink(), "not a whole saved agent"),
        (lambda folder: edit(folder, format_version=99), "Upgrade"),
        (lambda folder: edit(folder, hyperparams={"width": 7}), "don't fit"),
        (lambda folder: edit(folder, problem={}), "damaged"),
        (lambda folder: edit(folder, agent="os:system"), "outside agent"),
    ],
)
def test_a_damaged_save_gets_a_clear_error(tmp_path, damage, message):
    env = vector("Fair", 1)
    make_agent("ppo", env).save(tmp_path)
    damage(tmp_path)
    with pytest.raises(InputError, match=message):
        load_agent(tmp_path, env)


def test_a_save_that_fails_half_way_leaves_the_last_one(tmp_path, monkeypatch):
    env = vector("Fair", 1)
    first = make_agent("ppo", env, seed=1)
    first.save(tmp_path)

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("fairbeam.agents.storage.write_json", full)
    with pytest.raises(OSError, match="space"):
        make_agent("ppo", env, seed=2).save(tmp_path)
    np.testing.assert_equal(load_agent(tmp_path, env).arrays(), first.arrays())
