"""Outside SB3 models are scored through the wrappers that they trained through, or refused."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from playing import vector
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from fairbeam.agents import make_agent
from fairbeam.agents.vec_env import SB3VecEnv
from fairbeam.envs import ScaleAction
from fairbeam.mimo import InputError


def plain(users=2):
    return gym.make("fairbeam/Fair-v0", users=users, reward="fair_rate")


def batch(**options):
    return vector("Fair", 2, users=2, reward="fair_rate", **options or {"autoreset_mode": "SameStep"})


def ppo(env, kind=PPO):
    model = kind("MlpPolicy", env, n_steps=4, batch_size=4, n_epochs=1, seed=0)
    model.policy.action_net.bias.data.copy_(model.policy.action_net.bias.new_tensor([0.9, 0.2, 0.4, 0.7]))
    model.policy.action_net.weight.data *= 20  # So that the action depends on the observation
    return model


@pytest.fixture
def outside(monkeypatch):
    def make(model):
        monkeypatch.setattr("playing.factory", lambda env: model, raising=False)
        return make_agent("playing:factory", plain())

    return make


class Halved(gym.RewardWrapper):
    def reward(self, reward):
        return reward / 2


class Reversed(gym.Wrapper):
    def step(self, action):
        return self.env.step(action[::-1])


class Squared(ScaleAction):
    def action(self, action):
        return super().action(action) ** 2


MAPPED = {
    "plain": plain,
    "rewards": lambda: Halved(wrappers.NormalizeReward(plain())),
    "decibel": lambda: ScaleAction(plain()),
    "dummy": lambda: DummyVecEnv([lambda: ScaleAction(plain(), "squared")] * 2),
    "native": lambda: VecMonitor(SB3VecEnv(ScaleAction(batch()))),
    "native rescaled": lambda: SB3VecEnv(wrappers.vector.RescaleAction(batch(), -2, 2)),
    "sync": lambda: SB3VecEnv(
        batch(vectorization_mode="sync", wrappers=[ScaleAction], vector_kwargs={"autoreset_mode": "SameStep"})
    ),
    "two maps": lambda: wrappers.RescaleAction(ScaleAction(plain()), np.float32(-3), np.float32(2)),
    "normalised": lambda: VecNormalize(DummyVecEnv([lambda: ScaleAction(plain())])),
}


@pytest.mark.parametrize("name", MAPPED)
def test_a_model_gets_the_rates_that_it_gets_in_its_own_environment(outside, name):
    model = ppo(MAPPED[name]())
    agent = outside(model).learn(8)
    own = model.get_env()
    own.training = False
    own.seed(3)
    expected = own.step(model.predict(own.reset(), deterministic=True)[0])[3][0]["rates"]
    env = batch() if "native" in name else vector("Fair", 1, users=2, autoreset_mode="SameStep")
    info = env.step(agent.predict(env.reset(seed=3)[0])[0])[4]
    np.testing.assert_allclose(info["final_info"]["rates"][0], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wrappers.NormalizeObservation(plain()), "NormalizeObservation"),
        (lambda: wrappers.FrameStackObservation(plain(), 2), "FrameStackObservation"),
        (lambda: VecFrameStack(DummyVecEnv([plain]), 2), "VecFrameStack"),
        (lambda: wrappers.TransformAction(plain(), np.square, None), "TransformAction"),
        (lambda: wrappers.TransformObservation(plain(), np.negative, None), "TransformObservation"),
        (lambda: Squared(plain()), "Squared"),
        (lambda: DummyVecEnv([lambda: ScaleAction(plain()), lambda: ScaleAction(plain(), "linear")]), "ways"),
        (lambda: gym.make("fairbeam/Tracking-v0", users=2), "observation space"),
    ],
)
def test_what_cannot_be_undone_is_refused(outside, make, message):
    with pytest.raises(InputError, match=f"can't be scored.*{message}"):
        outside(ppo(make()))


@pytest.mark.parametrize(
    "make", [lambda: Reversed(plain()), lambda: DummyVecEnv([plain, lambda: Reversed(plain())])]
)
def test_a_users_wrapper_that_keeps_the_spaces_runs_with_a_warning(outside, make):
    with pytest.warns(UserWarning, match="through Reversed, and is scored without it"):
        outside(ppo(make()))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_wrappers_in_other_processes_are_seen(outside):
    bare = SubprocVecEnv([plain], "fork")
    wrapped = SubprocVecEnv([lambda: Reversed(plain())], "fork")
    try:
        assert outside(ppo(bare)).predict(plain().reset(seed=0)[0])[0].shape == (4,)
        with pytest.raises(InputError, match="Reversed in other processes"):
            outside(ppo(wrapped))
    finally:
        bare.close()
        wrapped.close()


def test_a_loaded_model_needs_its_wrappers(outside, tmp_path):
    model, observation = ppo(ScaleAction(plain())), plain().reset(seed=0)[0]
    model.save(tmp_path / "scaled")
    for bare in (PPO.load(tmp_path / "scaled"), model.policy):
        with pytest.raises(InputError, match=r"Box\(-1, 1, \(4,\)\).*PPO.load"):
            outside(bare)
    loaded = outside(PPO.load(tmp_path / "scaled", env=ScaleAction(plain())))
    expected = 10 ** (5 * (model.predict(observation, deterministic=True)[0] - 1))
    np.testing.assert_allclose(loaded.predict(observation)[0], expected, rtol=1e-4)
    ppo(VecNormalize(DummyVecEnv([plain]))).learn(4).save(tmp_path / "normalised")
    with pytest.raises(InputError, match=r"VecNormalize\.load"):
        outside(PPO.load(tmp_path / "normalised", env=plain()))


def test_a_predict_that_may_map_already_is_not_mapped_again(outside):
    class Mapping(PPO):
        def predict(self, observation, **options):
            return (super().predict(observation, **options)[0] + 1) / 2, None

    with pytest.raises(InputError, match="predict of its own"):
        outside(ppo(ScaleAction(plain(), "linear"), Mapping))


def test_negative_actions_get_a_warning(outside):
    agent = outside(SimpleNamespace(predict=lambda batch, deterministic: (-np.ones((len(batch), 4)), None)))
    with pytest.warns(UserWarning, match="below the lower bound"):
        agent.predict(plain().reset(seed=0)[0])
