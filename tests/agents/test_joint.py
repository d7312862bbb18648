import itertools
import math

import numpy as np
import pytest
import torch

from fairbeam.agents import make_agent
from fairbeam.agents.solvers.duality import best_beta
from fairbeam.agents.solvers.hybrid.annealing import anneal, rate_weights
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.mimo import baseband_precoder, fair_rate, user_rates
from fairbeam.mimo.analog.phased import phased
from fairbeam.mimo.beams import whitener
from fairbeam.mimo.duality import dual_powers
from fairbeam.mimo.hardware import Hardware
from fairbeam.mimo.kernels.phases import column_form, subarray_channels, sweep_full, sweep_subarrays
from fairbeam.mimo.link import Link

ALPHAS = [0.0, 1.0, 2.0, math.inf]
HARDWARE = [
    Hardware((4, 4), 4),
    Hardware((16, 1), 4, 1),
    Hardware((4, 4), 2, 2),
    Hardware((16, 1), 5, None, "subarrays"),
    Hardware((4, 4), 4, 2, "subarrays"),
    Hardware((4, 4), 1, 3, "subarrays"),
]


def channels(rng, count, users, antennas):
    gains = rng.uniform(0.5, 3, (count, users, 1))
    return gains * rng.standard_normal((count, users, 2 * antennas)).view(complex)


def random_beams(rng, hardware, count):
    return hardware.beams(hardware.rounded(rng.uniform(0, math.tau, (count, hardware.shifters))))


def best_baseband(channel, beams, alpha):
    whitening = whitener(beams)
    link = Link(channel @ beams @ whitening)
    beta = best_beta(link, alpha)[0]
    return whitening @ baseband_precoder(link.channel, np.hstack([dual_powers(link, beta), beta])), beta, link


def value(channel, beams, alpha):
    return fair_rate(user_rates(channel, beams @ best_baseband(channel, beams, alpha)[0]), alpha)


def uplink_rates(channel, beams, beta):
    """In nats, of one episode, with the projection onto the beams written out."""
    scaled = np.sqrt(beta)[:, None] * channel
    errors = np.linalg.inv(np.eye(len(beta)) + scaled @ beams @ np.linalg.pinv(beams) @ scaled.conj().T)
    return -np.log(errors.diagonal().real)


def field_gradient(channel, beams, alpha):
    """Of the log fair rate in the phases of one episode's beams, by the kernel's form."""
    _, (beta,), link = best_baseband(channel[None], beams[None], alpha)
    (weights,) = rate_weights(link, beta[None])
    scaled = np.ascontiguousarray(channel.T * np.sqrt(beta))
    left, right = np.empty((2, len(beams), len(beta) + beams.shape[1]), complex)
    gradient = np.empty(beams.shape)
    for chain, column in enumerate(beams.T):
        size = column_form(scaled, weights, beams, chain, left, right)
        gradient[:, chain] = 2 * (left.conj() @ (column @ right) * column.conj()).imag / size
    return gradient.ravel() / (weights @ uplink_rates(channel, beams, beta))


@pytest.mark.parametrize("alpha", [0.0, 1.0, 2.0])
def test_the_fields_are_the_gradient_of_the_fair_rate(rng, alpha):
    hardware, channel = Hardware((6, 2), 4), channels(rng, 1, 3, 12)
    phases = torch.tensor(rng.uniform(0, math.tau, (1, hardware.shifters)), requires_grad=True)
    beams = hardware.beams(phases.detach().numpy())
    # B is at its optimum, so holding it still leaves the gradient as it is.
    sent = hardware.beams(phases) @ torch.tensor(best_baseband(channel, beams, alpha)[0])
    fair_rate(user_rates(channel, sent / sent.norm()), alpha).log().sum().backward()
    np.testing.assert_allclose(field_gradient(channel[0], beams[0], alpha), phases.grad[0], atol=1e-5)


def test_the_fields_are_the_gradient_of_the_best_lowest_rate(rng):
    hardware, channel = Hardware((6, 2), 4), channels(rng, 1, 3, 12)
    phases, steps = rng.uniform(0, math.tau, hardware.shifters), 1e-4 * np.eye(hardware.shifters)
    up, down = (np.log(value(channel, hardware.beams(phases + each), math.inf)) for each in (steps, -steps))
    gradient = field_gradient(channel[0], hardware.beams(phases), math.inf)
    np.testing.assert_allclose(gradient, (up - down) / 2e-4, atol=1e-5)


def test_the_effective_channel_of_unequal_subarrays(rng):
    channel, beams = channels(rng, 2, 3, 16), random_beams(rng, HARDWARE[3], 2)
    effective = subarray_channels(channel, beams.sum(-1), np.array([0, 4, 7, 10, 13, 16]))
    np.testing.assert_allclose(effective, channel @ beams)


@pytest.mark.parametrize("hardware", HARDWARE)
def test_quiet_sweeps_raise_the_weighted_rates_until_no_phase_can(rng, hardware):
    channel, beams = channels(rng, 1, 3, 16), random_beams(rng, hardware, 1)
    beta, weights = rng.dirichlet(np.full(3, 5), (2, 1))
    entries = beams.sum(-1)
    quiet = (
        2**hardware.phase_bits if hardware.phase_bits else 0,
        np.zeros(hardware.shifters, complex),
        np.zeros(1),
    )
    edges = np.searchsorted(hardware.chain_of, np.arange(hardware.chains + 1))

    def weighted(phases):
        return weights[0] @ uplink_rates(channel[0], hardware.beams(phases), beta[0])

    history = [weighted(hardware.phases(beams[0]))]
    for _ in range(300):
        if hardware.connection == "full":
            sweep_full(channel, beta, weights, beams, *quiet)
        else:
            sweep_subarrays(channel, beta, weights, entries, edges, *quiet)
            beams = hardware.beams(np.angle(entries))
        history.append(weighted(hardware.phases(beams[0])))
    assert np.diff(history).min() > -1e-7
    step = math.tau / quiet[0] if quiet[0] else 0.05
    turns = step * np.vstack([np.eye(hardware.shifters), -np.eye(hardware.shifters)])
    neighbours = [weighted(hardware.phases(beams[0]) + turn) for turn in turns]
    # The sweeps raise a lower bound, which may overlook a small gain from a coarse step.
    assert max(neighbours) < history[-1] * (1.005 if quiet[0] else 1.00001)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("hardware", [Hardware((8, 1), 2, 1, "subarrays"), Hardware((4, 1), 2, 1)])
def test_it_meets_brute_force_on_a_tiny_array(rng, hardware, alpha):
    channel = channels(rng, 6, 2, hardware.antennas)
    every = hardware.beams(np.array(list(itertools.product([0, math.pi], repeat=8))))
    best = np.array([value(each[None], every, alpha).max() for each in channel])
    found = value(channel, anneal(channel, hardware, alpha, phased(channel, hardware), 200, 1.0)[0], alpha)
    assert (found <= best * (1 + 1e-6)).all()
    assert np.median(found / best) == pytest.approx(1)
    assert np.mean(found / best) > (0.99 if alpha else 0.97)  # At α = 0, whom to serve is a local choice.


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("hardware", HARDWARE)
def test_its_beams_can_be_made_and_never_lose_to_the_start(rng, hardware, alpha):
    channel, start = channels(rng, 4, 3, 16), random_beams(rng, hardware, 4)
    beams, evaluations = anneal(channel, hardware, alpha, start, 20, 0.4)
    np.testing.assert_allclose(beams, hardware.project(beams), atol=1e-12)
    assert (value(channel, beams, alpha) > value(channel, start, alpha)).all()
    assert evaluations >= 4 * 20
    shaken = anneal(channel, hardware, alpha, beams, 3, 10.0)[0]
    assert (value(channel, shaken, alpha) >= value(channel, beams, alpha) * (1 - 1e-9)).all()


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("hardware", [HARDWARE[1], HARDWARE[4]])
def test_a_silent_user_leaves_the_others_their_gain(rng, hardware, alpha):
    channel, start = channels(rng, 3, 4, 16), random_beams(rng, hardware, 3)
    channel[:, 3] = channel[2] = 0
    beams = anneal(channel, hardware, alpha, start, 20, 0.4)[0]
    others = channel[:2, :3]
    assert (value(others, beams[:2], alpha) > 1.1 * value(others, start[:2], alpha)).all()
    np.testing.assert_array_equal(beams[2], start[2])


@pytest.mark.parametrize("gain", [1e-9, 1e6])
@pytest.mark.parametrize("hardware", [HARDWARE[1], HARDWARE[4]])
def test_it_gains_at_an_extreme_snr_from_beams_that_coincide(rng, hardware, gain):
    channel, start = gain * channels(rng, 2, 3, 16), hardware.beams(np.zeros((2, hardware.shifters)))
    beams = anneal(channel, hardware, 1.0, start, 20, 0.4)[0]
    assert (value(channel, beams, 1.0) > 1.02 * value(channel, start, 1.0)).all()


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("hardware", [HARDWARE[0], HARDWARE[4]])
def test_an_episode_does_not_depend_on_its_batch(rng, hardware, alpha):
    channel, start = channels(rng, 10, 3, 16), random_beams(rng, hardware, 10)
    together = anneal(channel, hardware, alpha, start, 10, 0.4)[0]
    alone = anneal(channel[9:], hardware, alpha, start[9:], 10, 0.4)[0]
    np.testing.assert_array_equal(alone, together[9:])


@pytest.mark.parametrize(
    ("task", "options", "floor"),
    [
        ("Hybrid", {}, 0.995),
        ("Hybrid", {"phase_bits": 2}, 0.96),
        ("Hybrid", {"phase_bits": 1}, 0.88),
        ("Subarrays", {}, 0.77),
    ],
)
def test_its_share_of_the_digital_fair_rate(task, options, floor):
    env = FairBeamVectorEnv(3, task, baseband="matrix", **options)
    observation = env.reset(seed=0)[0]
    channel = env.problem.channel(env.problem.rows(observation))
    digital = value(channel, np.eye(256, dtype=complex), 1.0)
    joint, start = (
        np.exp(env.evaluate(make_agent(name, env).predict(observation)[0][:, None])[:, 0] / 12)
        for name in ("joint", "altmin")
    )
    assert (joint > start).all()
    assert floor < joint.mean() / digital.mean() < 1
