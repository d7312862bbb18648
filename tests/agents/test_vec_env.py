"""`SB3VecEnv` beside Stable-Baselines3's `DummyVecEnv`."""

import gymnasium as gym
import literal
import numpy as np
import pytest
from playing import vector
from stable_baselines3.common.vec_env import DummyVecEnv

from fairbeam.agents.vec_env import SB3VecEnv
from fairbeam.envs import ScaleAction
from fairbeam.mimo import InputError


class Uneven(gym.Wrapper):
    """Episodes that end at different times, with nested keys that only some steps have."""

    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        return observation, info | {"start": {"level": float(observation[0])}}

    def step(self, action):
        observation, reward, terminated, _, info = self.env.step(action)
        info["nested"] = {"deep": {"first": action[0]}, "_own": 1} | ({"rare": 2} if action[1] > 0.5 else {})
        if action[2] > 0.5:
            info["note"] = "high"
        return observation, reward, terminated, bool(action[3] > 0.7), info


def dummy(count, wrapper=lambda env: env, **options):
    return DummyVecEnv([lambda: wrapper(gym.make("fairbeam/Fair-v0", **options))] * count)


def native(count, **options):
    return vector("Fair", count, autoreset_mode="SameStep", **options)


def run_side_by_side(ours, theirs, rng):
    assert ours.seed(3) == theirs.seed(3)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for actions in rng.random((8, ours.num_envs, 4)):
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
        np.testing.assert_equal(ours.step(actions), theirs.step(actions))


@pytest.fixture
def stored(rng):
    return {"channels": literal.rayleigh(rng, 9, 2, 4), "noise_dbm": 0}


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_native_batch_steps_alike(rng, stored, horizon):
    options = stored | {"horizon": horizon}
    run_side_by_side(SB3VecEnv(ScaleAction(native(1, **options))), dummy(1, ScaleAction, **options), rng)


def test_nested_and_masked_infos_step_alike(rng, stored):
    same_step = {"autoreset_mode": "SameStep"}
    options = stored | {"horizon": 3}
    sync = vector("Fair", 3, vectorization_mode="sync", vector_kwargs=same_step, wrappers=[Uneven], **options)
    ours, theirs = SB3VecEnv(sync), dummy(3, Uneven, **options)
    for env in (ours, theirs):
        env.set_options({"index": 2})
    run_side_by_side(ours, theirs, rng)
    assert ours.env_is_wrapped(Uneven) == theirs.env_is_wrapped(Uneven) == [True] * 3


def test_a_vector_wrappers_statistics_go_to_the_step(stored):
    ours = SB3VecEnv(gym.wrappers.vector.RecordEpisodeStatistics(native(2, **stored)))
    theirs = dummy(2, gym.wrappers.RecordEpisodeStatistics, **stored)
    for env in (ours, theirs):
        env.set_options([{"index": 4}, {"index": 1}])
        env.reset()
        _, rewards, _, infos = env.step(np.ones((2, 4)))
        np.testing.assert_allclose([info["episode"]["r"] for info in infos], rewards, rtol=1e-6)
        assert [set(info) for info in env.reset_infos] == [{"index", "users"}] * 2
        assert "index" not in infos[0]


def test_attributes_methods_and_pictures_are_alike(rng, stored):
    options = stored | {"render_mode": "rgb_array", "rf": "matched"}
    ours, theirs = SB3VecEnv(ScaleAction(native(2, **options))), dummy(2, ScaleAction, **options)
    for env in (ours, theirs):
        env.set_options([{"index": 4}, {"index": 1}])
        env.reset()
        env.set_attr("label", "both")
        env.set_attr("label", "second", indices=1)
    for name in ("label", "scale", "action_space", "observation_space", "problem", "render_mode"):
        assert ours.get_attr(name) == theirs.get_attr(name)
    assert (ours.metadata, ours.has_attr("nothing")) == (theirs.metadata, False)
    assert ours.env_is_wrapped(ScaleAction, [1]) == theirs.env_is_wrapped(ScaleAction, [1]) == [True]
    actions = rng.random((5, 4))
    np.testing.assert_allclose(ours.env_method("evaluate", actions), theirs.env_method("evaluate", actions))
    precoders = (env.env_method("precoder", actions[0], indices=1)[0] for env in (ours, theirs))
    for mine, expected in zip(*precoders, strict=True):
        np.testing.assert_allclose(mine, expected)
    np.testing.assert_array_equal(ours.render(), theirs.render())
    with pytest.raises(InputError, match="together"):
        ours.env_method("reset", indices=0)


def test_images_need_the_render_mode():
    for env in (SB3VecEnv(native(2)), dummy(2)):
        with pytest.warns(UserWarning, match="rgb_array"):
            assert env.get_images() == [None, None]
