import importlib.util
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from processes import ROOT

from fairbeam.common.errors import InputError
from fairbeam.envs import parallel_env

pytest.importorskip("pettingzoo")

from pettingzoo import test as checks
from pettingzoo.utils import aec_to_parallel, parallel_to_aec

both = pytest.mark.parametrize("task", ["Cells", "CellsGuided", "CellsMaxMinGuided"])


@both
@pytest.mark.filterwarnings("ignore:the reset option 'options'")
def test_pettingzoos_own_tests_pass(task):
    def make():
        return parallel_env(task, users=2)

    checks.parallel_api_test(make())
    checks.parallel_seed_test(make)
    checks.state_test(parallel_to_aec(make()), make())
    checks.api_test(parallel_to_aec(make()))
    checks.seed_test(lambda: parallel_to_aec(make()))
    checks.parallel_api_test(aec_to_parallel(parallel_to_aec(make())))


@both
def test_each_agent_has_its_part_of_the_gymnasium_environment(task):
    env = pickle.loads(pickle.dumps(parallel_env(f"fairbeam.envs:fairbeam/{task}-v0", users=2)))
    joined = gym.make(f"fairbeam/{task}-v0", users=2)
    observations, _ = env.reset(seed=3)
    observation, origin = joined.reset(seed=3)
    assert env.agents == list(observations) == ["cell_0", "cell_1", "cell_2"]
    np.testing.assert_array_equal(np.concatenate(list(observations.values())), observation)
    observations["cell_0"][:] = 0
    np.testing.assert_array_equal(env.state(), observation)

    joined.action_space.seed(0)
    action = joined.action_space.sample()
    backwards = dict(zip(env.agents[::-1], np.split(action, 3)[::-1], strict=True))
    _, rewards, terminated, truncated, infos = env.step(backwards)
    _, reward, _, _, info = joined.step(action)
    assert list(rewards.values()) == [reward] * 3
    assert (set(terminated.values()), set(truncated.values()), env.agents) == ({True}, {False}, [])
    assert infos["cell_1"]["fair_rate"] == info["fair_rate"]
    np.testing.assert_array_equal(infos["cell_1"]["rates"], info["rates"][2:4])
    np.testing.assert_array_equal(infos["cell_2"]["users"], origin["users"][4:])


def test_options_reach_the_environment(rng):
    channels = rng.random((4, 5, 5, 1))
    axes = "realization,cell,user,antenna"
    env = parallel_env(channels=channels, channel_axes=axes, noise_dbm=20, render_mode="rgb_array")
    with pytest.warns(UserWarning, match="'indx' has no effect"):
        env.reset(options={"index": 3, "indx": 1})
    infos = env.step(dict.fromkeys(env.agents, np.ones(6)))[4]
    assert infos["cell_4"]["index"] == 3
    assert env.render().shape == (480, 1000, 3)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="Fair has one cell"):
        parallel_env("FairGuided")
    env = parallel_env(users=1)
    for call in (env.state, lambda: env.step({})):
        with pytest.raises(gym.error.ResetNeeded):
            call()
    env.reset()
    actions = dict.fromkeys(env.agents, np.ones(4))
    with pytest.raises(ValueError, match="an action for each of"):
        env.step({"cell_0": np.ones(4)})
    with pytest.raises(ValueError, match=r"shape \(4,\) for cell_0"):
        env.step(actions | {"cell_0": np.ones(3), "cell_1": np.ones(5)})
    env.step(actions)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(actions)


def test_pettingzoo_is_needed_only_on_use():
    script = "import sys; sys.modules['pettingzoo'] = None; import fairbeam.envs as e; e.parallel_env()"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.count("Traceback") == 1
    assert done.stderr.endswith('parallel_env needs PettingZoo: pip install "fairbeam[pettingzoo]"\n')


@pytest.mark.skipif(importlib.util.find_spec("torchrl") is None, reason="needs torchrl")
def test_the_example_trains_through_torchrl(tmp_path):
    command = [sys.executable, ROOT / "examples" / "pettingzoo_torchrl.py", "128", "2"]
    lines = subprocess.check_output(command, text=True, cwd=tmp_path).splitlines()
    start, learned = (float(line.rpartition(": ")[2]) for line in lines)
    assert learned != start
    assert 0.5 < learned < 1
