import pickle

import gymnasium as gym
import literal
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from playing import vector

from fairbeam.envs import FairBeamVectorEnv, ScaleAction


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("options", [{}, {"correlation": 0.9, "horizon": 3}])
def test_it_behaves_as_gymnasiums_own_vector_of_single_environments(rng, mode, options):
    native = vector("Fair", 1, autoreset_mode=mode, **options)
    theirs = vector("Fair", 1, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert isinstance(native, FairBeamVectorEnv)
    assert (native.observation_space, native.action_space) == (theirs.observation_space, theirs.action_space)
    np.testing.assert_equal(native.reset(seed=4), theirs.reset(seed=4))
    for actions in rng.random((8, 1, 24)):
        ours, expected = native.step(actions), theirs.step(actions)
        np.testing.assert_equal(*(list(step[4].pop("final_obs", [])) for step in (ours, expected)))
        np.testing.assert_equal(ours, expected)


def test_gymnasiums_wrappers_take_it():
    env = gym.wrappers.vector.DictInfoToList(
        gym.wrappers.vector.RecordEpisodeStatistics(vector("SumRate", 3))
    )
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step(np.ones((3, 20)))
    assert [info["episode"]["r"] for info in infos] == rewards.tolist()
    assert [info["sum_rate"] for info in infos] == pytest.approx(rewards, rel=1e-14)
    assert len(set(rewards)) == 3


@pytest.mark.parametrize(
    ("seed", "levels"),
    [(7, [1.057068109512329, 0.4060378074645996]), ([1, 2], [0.634898841381073, 0.4939975440502167])],
)
def test_a_seed_keeps_its_released_channels(seed, levels):
    env = FairBeamVectorEnv(2, users=2)
    env.reset(seed=[None, 5])
    np.testing.assert_allclose(env.reset(seed=seed)[0][:, 0], levels, rtol=1e-5)


@pytest.mark.parametrize("kind", ["still", "moving", "stored"])
def test_a_list_with_none_seeds_as_gymnasiums_vector_does(rng, kind):
    options = {
        "still": {"users": 2},
        "moving": {"users": 2, "correlation": 0.9, "horizon": 2},
        "stored": {"channels": literal.rayleigh(rng, 50, 2, 4), "noise_dbm": 0},
    }[kind]
    native, theirs = vector("Fair", 3, **options), vector("Fair", 3, vectorization_mode="sync", **options)
    for env in (native, theirs):
        env.reset(seed=[5, None, None])
        env.reset(seed=[None, 1, 2])
    native = pickle.loads(pickle.dumps(native))
    np.testing.assert_allclose(*(env.reset(seed=[None] * 3)[0] for env in (native, theirs)), atol=1e-6)
    for actions in rng.random((5, 3, 4)):
        ours, expected = native.step(actions), theirs.step(actions)
        np.testing.assert_allclose(ours[0], expected[0], atol=1e-6)
        np.testing.assert_allclose(ours[1], expected[1], rtol=1e-6)
        np.testing.assert_equal(ours[4].get("index"), expected[4].get("index"))


def test_an_environment_without_a_seed_carries_on():
    env = vector("Fair", 2)
    first, second = (env.reset(seed=[None, 1])[0] for _ in range(2))
    assert (first == second).all(1).tolist() == [False, True]


@pytest.mark.parametrize("seed", [[], [1], [1, 2, 3], [None]])
@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_a_list_of_the_wrong_length_is_refused(mode, seed):
    with pytest.raises((ValueError, AssertionError), match="length"):
        vector("Fair", 2, vectorization_mode=mode).reset(seed=seed)


@pytest.mark.parametrize("render_mode", [None, "rgb_array"])
def test_each_environment_has_its_frame(rng, render_mode):
    options = {"channels": literal.rayleigh(rng, 5, 2, 4), "noise_dbm": 0, "render_mode": render_mode}
    native, theirs = vector("Fair", 2, **options), vector("Fair", 2, vectorization_mode="sync", **options)
    actions = rng.random((2, 4))
    for env in (native, theirs):
        env.reset(seed=[None, 1], options={"index": 3})
        env.step(actions)
    np.testing.assert_equal(native.render(), theirs.render())


def test_the_scale_wrapper_takes_a_vector_environment(rng):
    ours = pickle.loads(pickle.dumps(ScaleAction(vector("Fair", 1), scale="squared")))
    theirs = vector("Fair", 1, vectorization_mode="sync", wrappers=[lambda env: ScaleAction(env, "squared")])
    assert isinstance(ours, ScaleAction)
    assert isinstance(ours, gym.vector.VectorEnv)
    assert not isinstance(ours, gym.Env)
    assert (ours.action_space, ours.single_action_space) == (theirs.action_space, theirs.single_action_space)
    actions = rng.uniform(-1, 1, (1, 24))
    np.testing.assert_equal(*((env.reset(seed=0), env.step(actions)) for env in (ours, theirs)))
