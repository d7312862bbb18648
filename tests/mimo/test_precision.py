"""Single and mixed precision give the values and gradients of double precision, in the caller's own types."""

import functools
import math

import literal
import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

from fairbeam import mimo
from fairbeam.agents import precoder
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.experiments import train
from fairbeam.mimo import Link, baseband_precoder, fair_rate, user_rates
from fairbeam.mimo.cells import cell_precoder, cell_rates
from fairbeam.mimo.precoder import directions

systems = pytest.mark.parametrize(("users", "power_dbm"), [(12, 20), (12, 40), (20, 20), (20, 40)])
libraries = pytest.mark.parametrize("make", [np.asarray, torch.tensor])


@functools.cache
def paper(users, power_dbm):
    """The paper's channels on 16 chains, and actions, in single precision."""
    env = FairBeamVectorEnv(40, "Fair", users=users, power_dbm=power_dbm)
    channel = env.problem.channel(env.problem.rows(env.reset(seed=0)[0]))
    action = np.random.default_rng(0).uniform(0.2, 0.9, (40, 2 * users))
    return channel.astype(np.complex64), action.astype(np.float32)


def double(values):
    return values.astype(np.result_type(values, np.float64))


def action_rates(channel, action):
    return user_rates(channel, baseband_precoder(channel, action))


def gradients(function, *values):
    leaves = [torch.tensor(each, requires_grad=True) for each in values]
    return [
        each.numpy().reshape(len(each), -1) for each in torch.autograd.grad(function(*leaves).sum(), leaves)
    ]


def assert_same_gradients(function, given, tolerance):
    """Each system's gradient is within a share of the length of the exact one."""
    exact = gradients(function, *map(double, given))
    for values, ours, theirs in zip(given, gradients(function, *given), exact, strict=True):
        assert ours.dtype == values.dtype
        assert (np.linalg.norm(ours - theirs, axis=1) <= tolerance * np.linalg.norm(theirs, axis=1)).all()


@systems
@libraries
@pytest.mark.parametrize("doubled", [None, 0, 1])
def test_rates_are_the_kernels_in_the_highest_precision_given(users, power_dbm, make, doubled):
    channel, action = paper(users, power_dbm)
    given = [make(double(each) if i == doubled else each) for i, each in enumerate((channel, action))]
    assert np.asarray(baseband_precoder(*given)).dtype == (np.complex64 if doubled is None else np.complex128)
    rates = np.asarray(action_rates(*given))
    assert rates.dtype == (np.float32 if doubled is None else np.float64)
    np.testing.assert_allclose(rates, Link(channel).rates(action[:, None])[:, 0], atol=1e-3)


@systems
@pytest.mark.parametrize("alpha", [0, 1, 5])
def test_gradients_in_the_channel_and_the_action_are_those_of_double_precision(users, power_dbm, alpha):
    channel, action = paper(users, power_dbm)
    for given in (channel, action), (double(channel), action):
        assert_same_gradients(lambda *each: fair_rate(action_rates(*each), alpha), given, 0.01)


@systems
def test_the_rates_of_a_given_precoder_have_exact_gradients(users, power_dbm):
    channel, action = paper(users, power_dbm)
    assert_same_gradients(user_rates, (channel, baseband_precoder(channel, action)), 1e-6)


@libraries
def test_several_cells_and_bare_directions_follow_double_precision(make):
    channel, action = paper(12, 40)
    cells, actions = channel.reshape(20, 2, 12, 16), action[:, :18].reshape(20, 2, 18)
    for function, given in (
        (lambda each, other: cell_rates(each, cell_precoder(each, other)), (cells, actions)),
        (directions, (channel, action[:, :12])),
    ):
        ours = np.asarray(function(*map(make, given)))
        assert ours.dtype in (np.float32, np.complex64)
        np.testing.assert_allclose(ours, function(*map(double, given)), atol=1e-3)


@systems
@pytest.mark.parametrize("alpha", [0, 0.5, 1, 1.0001, 2, 5, math.inf])
def test_the_measures_follow_double_precision(users, power_dbm, alpha):
    rates = action_rates(*paper(users, power_dbm))
    for measure in (
        functools.partial(fair_rate, alpha=alpha),
        functools.partial(mimo.utility, alpha=alpha),
        functools.partial(mimo.energy_efficiency, power_w=0.1, chains=16, chain_power_w=0.25),
        mimo.jain_index,
        mimo.rate_gap,
    ):
        assert measure(rates).dtype == np.float32
        np.testing.assert_allclose(measure(rates), measure(double(rates)), rtol=1e-5, atol=1e-5)
        assert_same_gradients(measure, [rates], 1e-4)


@libraries
def test_a_long_arrays_responses_are_rounded_only_once(rng, make):
    x, y = rng.uniform(-1, 1, (2, 5)).astype(np.float32)
    exact = np.exp(-1j * np.pi * (np.outer(x, np.arange(1024) // 2) + np.outer(y, np.arange(1024) % 2)))
    response = np.asarray(mimo.phase_response((512, 2), make(x), make(y)))
    vectors = np.asarray(mimo.steering_vectors((512, 2), make(x), make(y)))
    assert response.dtype == vectors.dtype == np.complex64
    np.testing.assert_allclose([response, 32 * vectors.conj().T], [exact, exact], atol=2e-7)


@libraries
def test_a_transfer_block_keeps_its_precoders_precision(make):
    sent = baseband_precoder(*paper(12, 40))
    shifters, diagonal = map(np.asarray, mimo.transfer_block(make(sent)))
    assert shifters.dtype == diagonal.dtype == np.complex64
    np.testing.assert_allclose(shifters @ diagonal, sent, atol=1e-7)


def test_a_transfer_block_has_a_gradient_at_its_peaks(rng):
    sent = torch.tensor(literal.rayleigh(rng, 3, 2), requires_grad=True)
    assert torch.autograd.gradcheck(mimo.transfer_block, sent)


class SingleOnlyDevice(TorchFunctionMode):
    """Makes torch's meta device refuse double precision, as MPS does. Its tensors reach the CPU as ones."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if function is torch.Tensor.to and args[0].is_meta and args[1:] == ("cpu",):
            return torch.ones(args[0].shape, dtype=args[0].dtype)
        result = function(*args, **kwargs or {})
        if isinstance(result, torch.Tensor) and result.is_meta:
            assert result.dtype not in (torch.float64, torch.complex128)
        return result


def test_a_device_without_double_precision_gets_its_results_from_the_cpu(monkeypatch):
    monkeypatch.setattr("fairbeam.mimo.backend.has_double", lambda tensor: not tensor.is_meta)
    channel, action = paper(12, 20)
    for given in double(channel), torch.tensor(channel, device="meta"):
        with SingleOnlyDevice():
            value = fair_rate(action_rates(given, torch.tensor(action, device="meta")), 5)
        assert (value.device.type, value.dtype) == ("meta", torch.float32)


def test_the_way_through_the_cpu_keeps_the_gradients(monkeypatch):
    exact = gradients(action_rates, *paper(12, 40))
    monkeypatch.setattr("fairbeam.mimo.backend.has_double", lambda tensor: False)
    for ours, theirs in zip(gradients(action_rates, *paper(12, 40)), exact, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=0.01 * abs(theirs).max())


class Uniform(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.action = torch.nn.Parameter(torch.ones(24))

    def forward(self, channel):
        return baseband_precoder(channel, self.action)


@pytest.mark.parametrize("power_dbm", [20, 40])
def test_a_module_in_single_precision_scores_as_the_rule_that_it_is(cli, power_dbm):
    settings = {"env": "Fair", "env_kwargs": {"power_dbm": power_dbm}, "eval_episodes": 40}
    module, rule = (train(agent=each, **settings) for each in (precoder(Uniform(), batched=True), "uniform"))
    np.testing.assert_allclose(module.episodes["rates"], rule.episodes["rates"], atol=1e-3)
