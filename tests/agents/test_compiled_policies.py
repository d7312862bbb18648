"""The compiled forward pass beside the torch one that trains."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from playing import UNIT, vector

from fairbeam.agents import load_agent, make_agent
from fairbeam.agents.learning.acting.actors import local_view
from fairbeam.agents.learning.acting.decision import decide
from fairbeam.agents.learning.acting.network import Network, Shape
from fairbeam.agents.networks import UserNetwork


def observed(env):
    return env.problem.rows(env.reset(seed=0)[0])


def in_torch(agent):
    return agent._trainer.loaded(agent._weights)


@given(
    count=st.integers(1, 8),
    users=st.integers(1, 14),
    width=st.sampled_from([2, 16, 17, 48]),
    layers=st.integers(0, 3),
    couplings=st.integers(1, 2),
    outputs=st.integers(1, 4),
    size=st.sampled_from([1e-3, 1, 300]),
)
def test_the_network_equals_its_torch_twin(count, users, width, layers, couplings, outputs, size):
    shape = Shape(features=5, outputs=outputs, width=width, layers=layers, couplings=couplings)
    rng = np.random.default_rng(width)
    weights = {
        name: (rng.standard_normal(each) / width**0.5).astype(np.float32)
        for name, each in shape.of_weights().items()
    }
    twin = UserNetwork(**vars(shape)).double()
    twin.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    rows = rng.random((count, users, 5 + couplings * users), np.float32)
    rows[..., :5] = size * (rows[..., :5] - 0.5)
    expected = twin(torch.tensor(rows).double()).detach().numpy()
    found = Network(shape, weights)(rows)
    np.testing.assert_allclose(found, expected, atol=1e-5 * max(abs(expected).max(), size))


@pytest.mark.parametrize(
    ("name", "task"),
    [
        *[(name, task) for name in ("ppo", "sac") for task in ("Fair", "Overloaded", "Stale", "Tracking")],
        ("ppo", "Urban"),
        ("ppo-general", "MaxMin"),
    ],
)
def test_a_shipped_policy_acts_as_it_does_in_torch(name, task):
    env = vector(task, 11)
    agent, rows = load_agent(name, env), observed(env)
    expected = in_torch(agent).act(env.problem, rows)
    np.testing.assert_allclose(agent.act(rows, None), expected, rtol=2e-3, atol=1e-7)


@pytest.mark.parametrize("name", ["ppo", "sac"])
def test_a_local_policy_gives_the_outputs_that_it_does_in_torch(name):
    env = vector("Cells", 2)
    agent = load_agent(name, env)
    features = local_view(agent.settings)(env.problem, observed(env)).features(couplings=True)
    expected = in_torch(agent).mean(torch.from_numpy(features)).detach().numpy()
    assert expected.std() > 0.05
    found, expected = agent._actor.output(features), expected.reshape(6, 36, 2)
    np.testing.assert_allclose(found[..., 0], expected[..., 0], atol=1e-5)
    np.testing.assert_allclose(
        found[:, :12, 1], expected[:, :12, 1], atol=1e-5
    )  # Only own users have a power.


@pytest.mark.parametrize("hyperparams", [{"scale": "squared"}, {"powers": "free"}, {"width": 5, "layers": 0}])
def test_other_settings_act_as_they_do_in_torch(hyperparams):
    env = vector("Fair", 5, users=3)
    agent = make_agent("ppo", env, n_envs=32, batch_size=32, validation_episodes=4, **hyperparams)
    rng = np.random.default_rng(0)
    agent._act_with(
        {name: rng.normal(0, 0.1, each.shape).astype("f4") for name, each in agent._weights.items()}
    )
    rows = observed(env)
    np.testing.assert_allclose(agent.act(rows, None), in_torch(agent).act(env.problem, rows), rtol=1e-4)


def test_an_action_does_not_depend_on_the_rest_of_the_batch():
    env = vector("Fair", 140)
    agent, observations = load_agent("ppo", env), env.reset(seed=0)[0]
    alone = [agent.predict(each)[0] for each in observations]
    np.testing.assert_array_equal(agent.predict(observations)[0], alone)


def test_channels_that_the_kernel_flags_take_the_exact_path(rng):
    channels = rng.standard_normal((6, 12, 32)).view(complex) * 3e5
    channels[::2, 1] = channels[::2, 0]
    channels[1, 4] = 0
    with pytest.warns(UserWarning, match="median SNR is 125 dB"):
        env = vector("Fair", 6, channels=channels, **UNIT)
    rows = env.problem.rows(env.reset(seed=0, options={"index": np.arange(6)})[0])
    agent = load_agent("ppo", env)
    imprecise = decide(rows, 5.0, agent._actor._network.weights, False)[1]
    assert imprecise.any()
    assert not imprecise.all()
    expected = agent._actor.step_by_step(env.problem, rows)
    np.testing.assert_array_equal(agent.act(rows, None)[imprecise], expected[imprecise])
    np.testing.assert_allclose(agent.act(rows, None), expected, rtol=1e-3, atol=1e-12)
