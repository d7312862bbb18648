"""Outside models on a kind of task from outside the package."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium import spaces
from processes import ROOT
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from fairbeam.agents import as_agent, make_agent
from fairbeam.agents.spec import resolve
from fairbeam.envs import FairBeamEnv, Guided
from fairbeam.experiments import InputError, train

pytestmark = pytest.mark.filterwarnings("error:.*(score is wrong|lower bound)")


@pytest.fixture(autouse=True)
def toy_task(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return runpy.run_path(str(ROOT / "tests" / "support" / "toy_task.py"), run_name="__main__")


def toy():
    return FairBeamEnv("Toy")


def normalised(**options):
    return VecNormalize(DummyVecEnv([toy]), **options)


def ppo(env, seed=0):
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=seed)
    model.policy.action_net.bias.data += 0.5
    model.policy.action_net.weight.data *= 20  # So that the action depends on the observation
    return model


def sac(env, seed=0):
    return SAC("MlpPolicy", env, buffer_size=20, policy_kwargs={"net_arch": [8]}, seed=seed)


def action(agent):
    return agent.predict(toy().reset(seed=3)[0], deterministic=True)[0]


@pytest.mark.parametrize("algorithm", [ppo, sac])
def test_a_model_that_trains_on_it_is_scored(algorithm):
    models = []

    def factory(env, seed):
        models.append(algorithm(env, seed))
        return models[-1]

    result = train(factory, "Toy", n_timesteps=8)
    model = models[-1]
    assert model.num_timesteps == 8
    assert result["score"] > 0
    assert train(as_agent(model, toy()), "Toy")["score"] == result["score"]
    np.testing.assert_allclose(action(as_agent(model, toy())), action(model), rtol=1e-5)


def test_a_saved_model_is_scored_with_its_statistics_or_refused():
    envs = normalised()
    model = ppo(envs).learn(8)
    model.save("model")
    expected = model.predict(envs.normalize_obs(toy().reset(seed=3)[0]), deterministic=True)[0]
    assert not np.allclose(expected, action(model))
    np.testing.assert_allclose(action(as_agent(PPO.load("model"), envs)), expected, rtol=1e-5)
    with pytest.raises(InputError, match=r"statistics are missing.*norm_obs=False"):
        as_agent(PPO.load("model"), toy())


def test_a_saved_off_policy_model_gets_a_warning_whose_advice_works():
    model = sac(toy()).learn(8)
    model.save("model")
    with pytest.warns(UserWarning, match=r"its score is wrong.*norm_obs=False"):
        as_agent(SAC.load("model"), toy())
    agent = as_agent(SAC.load("model"), normalised(norm_obs=False))
    np.testing.assert_allclose(action(agent), action(model), rtol=1e-5)


def test_observations_beyond_the_bounds_show_that_statistics_are_missing(toy_task):
    toy_task["PowerProblem"].observation_space = lambda self: spaces.Box(0, 50, (3,))
    envs = normalised()
    envs.obs_rms.mean += 100  # So that all normalised observations are negative
    envs.training = False
    sac(envs).learn(8).save("model")
    with pytest.raises(InputError, match="statistics are missing"):
        as_agent(SAC.load("model"), toy())


def test_negative_actions_are_fine_if_the_task_takes_them(toy_task):
    toy_task["PowerProblem"].action_space = lambda self: spaces.Box(-1, 1, (3,))
    model = SimpleNamespace(predict=lambda batch, deterministic: (-np.ones((len(batch), 3)), None))
    np.testing.assert_array_equal(action(make_agent(lambda env: model, toy())), [-1, -1, -1])


def test_an_agent_of_another_kind_with_the_same_constants_is_refused():
    env = Guided(FairBeamEnv("Proportional", users=3))
    with pytest.raises(InputError, match="made for Proportional, and Toy is of another kind"):
        train(as_agent(ppo(env), env), "Toy")


def test_a_ready_agent_has_the_name_that_stored_runs_give_it():
    assert resolve(as_agent(ppo(toy()), toy())).name == "fairbeam.agents.outside:PPO"
