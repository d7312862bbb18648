"""The power control for frames, against the printed equations and SciPy's optimiser."""

import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playing import vector
from scipy.optimize import minimize

from fairbeam.envs.streaming.control import PowerControl, Ranking, frame_worth
from fairbeam.mimo import Link
from fairbeam.mimo.kernels import allocation

NO_CAP = 1e9
seeds = st.integers(0, 10_000)


def gains(channel, beta):
    """Each user's uplink SINR for a unit of its β."""
    result = []
    for k, own in enumerate(channel):
        others = (beta[u] * np.outer(h, h.conj()) for u, h in enumerate(channel) if u != k)
        result.append((own.conj() @ np.linalg.solve(np.eye(len(own)) + sum(others), own)).real)
    return np.array(result)


def least_beta(channel, floors):
    beta = np.zeros(len(channel))
    for _ in range(40):
        beta = floors / gains(channel, beta)
    return beta


def probed(channel, floors, priority=0.0, per_beta=1.0, per_price=1.0):
    """β, the β for each unit of SINR, the prices and the couplings of one channel's users."""
    floors, caps, priority = (np.full((1, len(channel)), each, float) for each in (floors, NO_CAP, priority))
    gram = Link(channel[None] + 0j).gram
    levels, couplings = allocation.probe(gram, floors, caps, priority, per_beta, per_price, 0.95, True)
    return *levels[:, 0], couplings[0]


def allocated(channel, weights, floors=0.0, caps=NO_CAP, sweeps=12):
    floors, caps, priority, weights = (
        np.full((1, len(channel)), each, float) for each in (floors, caps, 0, weights)
    )
    gram = Link(channel[None] + 0j).gram
    return allocation.allocate(gram, floors, caps, priority, 1.0, 1.0, 0.95, weights, sweeps)[0]


@given(st.sampled_from([1, 2, 7, 8, 9, 17]), seeds)
def test_the_least_beta_is_the_fixed_point(users, seed):
    rng = np.random.default_rng(seed)
    channel = 10 * literal.rayleigh(rng, users, 16)
    floors = rng.uniform(0.1, 1, users) * (rng.random(users) < 0.8)
    beta, inverse_gain, *_ = probed(channel, floors)
    np.testing.assert_allclose(inverse_gain, 1 / gains(channel, beta), rtol=1e-8)
    np.testing.assert_allclose(beta * gains(channel, beta), floors, rtol=2e-3)


def test_a_price_is_what_a_users_beta_adds_to_the_least_total(rng):
    channel, floors = 10 * literal.rayleigh(rng, 5, 4), rng.uniform(0.5, 1.5, 5)
    beta, _, prices, _ = probed(channel, floors)
    least = least_beta(channel, floors)
    np.testing.assert_allclose(beta, least, rtol=0.02)
    for k, raised in enumerate(floors + 1e-5 * np.eye(5)):
        added_alone = 1e-5 / gains(channel, least)[k]
        assert prices[k] == pytest.approx((least_beta(channel, raised) - least).sum() / added_alone, rel=0.05)
    assert prices.max() > 1.5


def test_the_couplings_are_the_squared_partial_correlations(rng):
    channel = 10 * literal.rayleigh(rng, 10, 8)
    beta, *_, couplings = probed(channel, 1.0)
    q = channel @ np.linalg.solve(np.eye(8) + channel.conj().T * beta @ channel, channel.conj().T)
    expected = abs(q) ** 2 / np.outer(q.diagonal(), q.diagonal()).real - np.eye(10)
    np.testing.assert_allclose(couplings, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("alone", "priority", "per_beta", "kept"),
    [
        ([0.2, 0.3, 0.4], 0, 1.0, [1, 1, 1]),
        ([0.3, 0.5, 0.4], 0, 1.0, [1, 0, 1]),
        ([0.3, 0.5, 0.4], [0, 0.3, 0], 1.0, [1, 1, 0]),
        ([0.3, 0.5, 0.4], [0, 0.2, 0], 1.0, [1, 0, 1]),
        ([0.3, 0.5, 0.4], [0, 0.2, 0.1], 0.0, [0, 1, 1]),
        ([0.6, 0.5, 0.7], 0, 1.0, [0, 1, 0]),
        ([0.96, 5, 1e6], 0, 1.0, [0, 0, 0]),
    ],
)
def test_the_least_priority_for_its_cost_is_put_aside_until_the_rest_fit(alone, priority, per_beta, kept):
    beta = probed(np.eye(3), alone, priority, per_beta)[0]
    np.testing.assert_allclose(beta, np.multiply(alone, kept))


def test_the_price_puts_aside_a_user_who_disturbs_another():
    channel = np.array([[10, 0], [10, 0], [0, 1.5]])
    floors = [0.95, 0.95, 1.9]  # The last takes most power, and the first two most of each other's.
    assert (probed(channel * [0.6, 1], floors, per_price=0.0)[0] > 0).tolist() == [True, True, False]
    assert (probed(channel * [0.6, 1], floors, per_price=3.0)[0] > 0).tolist()[2]


def test_orthogonal_users_get_water_filling_within_their_floors_and_caps():
    channel, weights = np.diag(np.sqrt([10, 10, 5, 0.5])), [2, 1, 1, 1]
    np.testing.assert_allclose(allocated(channel, weights), [0.6, 0.25, 0.15, 0], atol=0.01)
    bounded = allocated(channel, weights, floors=[0, 0, 0, 0.1], caps=[3, NO_CAP, NO_CAP, NO_CAP])
    np.testing.assert_allclose(bounded, [0.3, 0.3, 0.2, 0.2], atol=0.01)


@pytest.mark.parametrize(("users", "chains", "snr"), [(2, 4, 1), (3, 4, 10), (4, 2, 10), (3, 3, 1000)])
def test_scipy_finds_no_better_weighted_sum_rate_nearby(rng, users, chains, snr):
    def loss(beta, channel, weights):
        return -weights @ np.log1p(beta * gains(channel, beta))

    whole_power = {"type": "eq", "fun": lambda beta: beta.sum() - 1}
    for channel in snr**0.5 * literal.rayleigh(rng, 5, users, chains):
        weights = rng.uniform(0.2, 1, users)
        beta = allocated(channel, weights, sweeps=40)
        beta /= beta.sum()
        near = [(max(each - 0.1, 0), each + 0.1) if each else (0, 1e-4) for each in beta]
        best = minimize(loss, beta, (channel, weights), bounds=near, constraints=whole_power)
        assert loss(beta, channel, weights) == pytest.approx(best.fun, rel=2e-3)


def test_at_a_high_snr_no_user_is_left_out_while_there_are_chains_to_spare(rng):
    """There the best β is in proportion to the weights."""
    weights = np.array([0.2, 0.3, 0.5])
    for channel in 1000 * literal.rayleigh(rng, 10, 3, 8):
        np.testing.assert_allclose(allocated(channel, weights), weights, atol=0.01)


@given(st.integers(1, 12), st.integers(1, 8), st.sampled_from([1e-4, 1, 30, 1e4]), seeds)
def test_any_channel_gets_valid_beta_and_none_for_those_who_want_nothing(users, chains, size, seed):
    rng = np.random.default_rng(seed)
    channel = size * literal.rayleigh(rng, users, chains)[rng.integers(users, size=users)]  # With repeats
    reached, wanting = rng.random((2, users)) < 0.8
    caps = rng.uniform(1, 100, users) * wanting
    beta = allocated(channel * reached[:, None], rng.random(users), caps * rng.random(users) ** 4, caps)
    assert ((beta >= 0) & (beta <= 1)).all()
    assert not beta[~(reached & wanting)].any()


def paced_slots(rng, **options):
    """For each slot of a few episodes: the frames, who was promised its pace, and the environment's rates."""
    env = vector("Streaming", 4, horizon=40, **options)
    observation, _ = env.reset(seed=0)
    slots = []
    for _ in range(40):
        control = PowerControl(env.problem, env.problem.rows(observation))
        pace, ranking = control.frames.pace, Ranking(rng.standard_normal(control.snr.shape))
        promised = control.needs(pace, ranking, couplings=False).beta > 0
        actions = control.paced(pace, ranking, rng.uniform(0.2, 5, pace.shape), sweeps=6)
        observation, *_, info = env.step(actions)
        slots.append((control.frames.left, pace, promised, info["rates"]))
    return map(np.concatenate, zip(*slots, strict=True))


@pytest.mark.parametrize("options", [{}, {"users": 48}, {"load": 4}, {"power_dbm": 0}], ids=str)
def test_the_environment_gives_the_promised_rates_and_little_more_than_ends_a_frame(rng, options):
    left, pace, promised, rates = paced_slots(rng, **options)
    assert 0.2 < promised.sum() / np.count_nonzero(left) < 1
    assert (rates >= pace)[promised].mean() > 0.998
    assert (rates > 0.9 * pace)[promised].all()
    assert rates[~promised & promised.any(1, keepdims=True)].max() < 1e-6
    power_is_short = (promised & (rates < left)).any(1)
    assert (rates > left + 0.1)[promised & power_is_short[:, None]].mean() < 0.01


@pytest.mark.parametrize("alpha", [0, 0.5, 1, 2, 4])
def test_a_frames_worth_is_what_it_adds_to_the_utility(rng, alpha):
    problem = vector("Streaming", 1, alpha=alpha).problem
    delivered, size = rng.uniform(0, 100, (2, 6, 1))
    added = problem.earnings.utility(delivered + size) - problem.earnings.utility(delivered)
    unit = (problem.mean_frame / problem.horizon) ** (1 - alpha)
    np.testing.assert_allclose(unit * frame_worth(problem, delivered, size)[:, 0], added)
