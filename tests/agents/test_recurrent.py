"""A policy with memory gets its state and `episode_start`, wherever it is scored."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from fairbeam.agents import Agent, as_agent, make_agent
from fairbeam.envs import FairBeamEnv, Guided
from fairbeam.experiments import train, tune

OPTIONS = {"users": 3, "horizon": 4}
TASK = {"env": "Tracking", "env_kwargs": OPTIONS}


@pytest.fixture(autouse=True)
def two_episodes_a_chunk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fairbeam.experiments.running.evaluation._CHUNK", 2)


def episode_actions(policy, observations, carry=True):
    state, actions = None, []
    for slot, observation in enumerate(observations):
        action, kept = policy.predict(observation, state, np.array([slot == 0]), deterministic=True)
        state = kept if carry else None
        actions.append(action)
    return np.array(actions)


def test_a_recurrent_model_keeps_its_memory_in_predict_and_in_a_study():
    contrib = pytest.importorskip("sb3_contrib")
    plain = FairBeamEnv("Tracking", **OPTIONS)
    env = Guided(FairBeamEnv("Tracking", **OPTIONS))
    model = contrib.RecurrentPPO("MlpLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8}, seed=0)
    model.policy.action_net.weight.data *= 200
    agent = as_agent(model, env)

    def rates(env, policy, carry=True):
        observation, state = env.reset(seed=1)[0], None
        for slot in range(4):
            action, state = policy.predict(observation, state if carry else None, np.array([slot == 0]), True)
            observation, *_, info = env.step(action)
        return info["average_rates"]

    np.testing.assert_allclose(rates(plain, agent), rates(env, model), rtol=1e-4)
    assert not np.allclose(rates(env, model, carry=False), rates(env, model), rtol=1e-2)

    seen = []

    def recording(observation, state, episode_start, deterministic):
        seen.append(observation)
        return agent.predict(observation, state, episode_start)

    recorded = train(lambda env: SimpleNamespace(predict=recording), eval_episodes=3, **TASK)
    last_episode = [batch[0] for batch in seen[4:]]
    for result in (train(agent, eval_episodes=3, **TASK), train(lambda _: model, eval_episodes=3, **TASK)):
        assert result["score"] == recorded["score"]
        np.testing.assert_allclose(result.episodes["actions"][2], episode_actions(agent, last_episode), 1e-5)


def counting(observation, state, episode_start):
    """Gives user 0 a power of 0.1 in an episode's first slot, 0.2 in the second, and so on."""
    np.testing.assert_array_equal(episode_start, np.full(len(observation), state is None))
    slots = np.ones(len(observation)) if state is None else state + 1
    actions = np.ones((len(observation), 6))
    actions[:, 0] = slots / 10
    return actions, slots


class Subclass(Agent):
    def act(self, rows, seeds):
        raise NotImplementedError

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return counting(observation, state, episode_start)


class Keywords:
    def __init__(self, env):
        pass

    def predict(self, observation, **options):
        return counting(observation, options["state"], options["episode_start"])


@pytest.mark.parametrize("agent", [Subclass, Keywords, Subclass(FairBeamEnv("Tracking", **OPTIONS))])
def test_the_state_lasts_for_an_episode_and_no_longer(agent):
    powers = train(agent, eval_episodes=5, **TASK).episodes["actions"][..., 0]
    np.testing.assert_allclose(powers, [[0.1, 0.2, 0.3, 0.4]] * 5, rtol=1e-6)


def test_a_trial_of_a_tuning_keeps_the_state():
    pytest.importorskip("optuna")
    slots = []

    def predict(observation, state, episode_start, deterministic):
        actions, state = counting(observation, state, episode_start)
        slots.append(state[0])
        return actions, state

    def factory(env, level=1.0):
        return SimpleNamespace(predict=predict)

    space = {"level": {"low": 0, "high": 2}}
    tune(factory, space=space, trials=2, trial_episodes=2, eval_episodes=2, **TASK)
    assert len(slots) >= 8
    assert slots == [1, 2, 3, 4] * (len(slots) // 4)


def test_a_predict_without_a_state_runs_even_if_its_observation_has_that_name():
    model = SimpleNamespace(predict=lambda state, deterministic: (np.ones((len(state), 6)), None))
    scores = [train(agent, eval_episodes=2, **TASK)["score"] for agent in (lambda env: model, "uniform")]
    assert scores[0] == scores[1]


def test_a_state_that_cannot_be_given_back_gets_a_warning():
    env = gym.make("fairbeam/Tracking-v0", **OPTIONS)
    model = SimpleNamespace(predict=lambda batch, hidden=None, deterministic=True: (np.ones((1, 6)), 1))
    with pytest.warns(UserWarning, match="scored without memory"):
        make_agent(lambda env: model, env).predict(env.reset(seed=0)[0])
