import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playing import vector

from fairbeam.mimo import Link, baseband_precoder, transfer_block
from fairbeam.mimo.duality import dual_powers, margins
from fairbeam.mimo.kernels import crowd, one_cell, products, stale
from fairbeam.mimo.precoder import downlink_sinr, precoded_sinr, rate, user_rates

seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("power_dbm", [-20, 0, 20, 40])
@pytest.mark.parametrize(
    ("users", "tolerance"), [(1, 1e-6), (2, 1e-6), (10, 1e-6), (16, 1e-6), (20, 1e-4), (36, 1e-4)]
)
def test_rates_agree_with_the_literal_equations(rng, power_dbm, users, tolerance):
    env = vector("Fair", 12, users=users, power_dbm=power_dbm)
    env.reset(seed=users)
    link, actions = env.episodes.link, rng.random((12, 3, 2 * users)) ** np.array([1, 3, 10])[:, None]
    expected = [[literal.rates(h, a) for a in row] for h, row in zip(link.channel, actions, strict=True)]
    np.testing.assert_allclose(link.rates(actions), expected, atol=tolerance, rtol=0)


def test_the_kernel_itself_answers_on_the_papers_system(rng):
    env = vector("Overloaded", 50)
    env.reset(seed=0)
    assert len(one_cell.rates(env.episodes.link.gram, rng.random((50, 20, 40)))[1]) <= 1


@given(seeds, st.integers(1, 9), st.integers(1, 9), st.integers(1, 19), st.floats(-30, 50))
def test_the_kernel_agrees_with_its_twin(seed, users, chains, population, snr_db):
    rng = np.random.default_rng(seed)
    channel = literal.rayleigh(rng, 3, users, chains) * 10 ** (snr_db / 20)
    actions = rng.uniform(-0.3, 1.3, (3, population, 2 * users))
    twin = rate(precoded_sinr(channel[:, None], baseband_precoder(channel[:, None], actions)))
    np.testing.assert_allclose(Link(channel).rates(actions), twin, atol=1e-6)


@given(seeds, st.integers(1, 12), st.integers(1, 9), st.integers(1, 19), st.floats(-30, 50))
def test_stale_rates_agree_with_their_twin(seed, users, chains, count, snr_db):
    rng = np.random.default_rng(seed)
    measured, error = literal.rayleigh(rng, 2, count, users, chains) * 10 ** (snr_db / 20)
    true = measured + error * 10 ** rng.uniform(-6, 0)
    measured[0, 0] = 0
    actions = rng.uniform(-0.3, 1.3, (count, 2 * users))
    twin = user_rates(true, baseband_precoder(measured, actions))
    np.testing.assert_allclose(Link(measured).stale_rates(actions, true), twin, atol=1e-6)


@pytest.mark.parametrize(("users", "power_dbm"), [(12, 20), (20, 20), (20, 30), (40, 20)])
def test_stale_rates_agree_with_the_literal_equations(rng, users, power_dbm):
    env = vector("Tracking", 11, users=users, power_dbm=power_dbm)
    env.reset(seed=users)
    link, true, actions = env.episodes.link, env.episodes.when_sent(rng)[1], rng.random((11, 2 * users)) ** 3
    precoders = map(literal.precoder, link.channel, actions)
    expected = [literal.rates_of(h @ b) for h, b in zip(true, precoders, strict=True)]
    np.testing.assert_allclose(link.stale_rates(actions, true), expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize(("snr_db", "flagged"), [(20, []), (80, [9])])
def test_stale_rates_of_identical_users_are_flagged_and_computed_again(rng, snr_db, flagged):
    measured, true = literal.rayleigh(rng, 2, 10, 2, 4) * 10 ** (snr_db / 20)
    measured[9, 1] = measured[9, 0]
    link, actions = Link(measured), np.tile([0.75, 0.25, 0.2, 0.9], (10, 1))
    parts = (each.reshape(10, -1).view(float) for each in (measured, true))
    assert stale.rates(link.gram, *parts, actions[:, None])[1].tolist() == flagged
    beam = measured[9, 0].conj() / np.linalg.norm(measured[9, 0])
    expected = literal.rates_of(true[9] @ np.outer(beam, np.sqrt([0.75, 0.25])))
    np.testing.assert_allclose(link.stale_rates(actions, true)[9], expected, atol=1e-5)
    twin = user_rates(true, baseband_precoder(measured, actions))
    np.testing.assert_array_equal(link.stale_rates(actions, true)[flagged], twin[flagged])


@pytest.mark.parametrize("snr_db", [0, 60, 100, 120])
def test_two_identical_users_share_one_beam(rng, snr_db):
    row = literal.rayleigh(rng, 4)
    channel = np.array([[row, row]]) / np.linalg.norm(row) * 10 ** (snr_db / 20)
    snr, power = 10 ** (snr_db / 10), np.array([0.75, 0.25])
    expected = np.log2(1 + power * snr / (1 + power[::-1] * snr))
    np.testing.assert_allclose(
        Link(channel).rates(np.array([[[0.75, 0.25, 0.2, 0.9]]]))[0, 0], expected, atol=1e-6
    )


def test_orthogonal_users_get_their_own_snr():
    rates = Link(np.diag([2.0 + 0j, 3.0])[None]).rates(np.array([[[0.25, 0.75, 0.0, 1.0]]]))
    np.testing.assert_allclose(rates[0, 0], np.log2([2, 7.75]))


@given(seeds, st.integers(1, 7), st.integers(1, 7))
def test_dual_powers_give_the_uplink_rates(seed, users, chains):
    rng = np.random.default_rng(seed)
    link, beta = Link(10 * literal.rayleigh(rng, 1, users, chains)), rng.dirichlet(np.ones(users), 1)
    uplink = -np.log2(np.linalg.inv(np.eye(users) + np.sqrt(beta.T * beta) * link.gram[0]).diagonal().real)
    action = np.hstack([dual_powers(link, beta), beta])[0]
    np.testing.assert_allclose(literal.rates(link.channel[0], action), uplink, atol=1e-8)


def test_the_transfer_block_is_two_phase_shifters_an_entry(rng):
    precoder = literal.rayleigh(rng, 16, 5) * [1, 1e-6, 3, 0, 1]
    shifters, diagonal = transfer_block(precoder)
    np.testing.assert_allclose(shifters @ diagonal, precoder, atol=1e-14)
    assert np.abs(shifters).max() <= 2 + 1e-12
    np.testing.assert_array_equal(diagonal, np.diag(diagonal.diagonal()))


def test_a_wrong_shape_never_reaches_compiled_code(rng):
    with pytest.raises(ValueError, match="expected shape"):
        Link(literal.rayleigh(rng, 2, 3, 4)).rates(np.ones((2, 5, 7)))
    with pytest.raises(ValueError, match="expected a true channel of shape"):
        Link(literal.rayleigh(rng, 2, 3, 4)).stale_rates(np.ones((2, 6)), literal.rayleigh(rng, 2, 3, 3))


@pytest.mark.parametrize(("users", "compiled"), [(3, one_cell.rates), (12, crowd.rates)])
def test_no_kind_of_array_compiles_the_kernel_again(rng, users, compiled):
    channel, actions = literal.rayleigh(rng, 2, users, 2), rng.random((2, 3, 2 * users))
    expected = Link(channel).rates(actions)
    np.testing.assert_array_equal(
        Link(np.asfortranarray(channel)).rates(np.asfortranarray(actions)), expected
    )
    channel.flags.writeable = actions.flags.writeable = False
    np.testing.assert_array_equal(Link(channel).rates(actions), expected)
    assert len(compiled.signatures) == 1


@given(seeds, st.integers(1, 12), st.integers(1, 9), st.integers(1, 19), st.floats(-30, 50))
def test_even_sinrs_agree_with_their_twin(seed, users, chains, count, snr_db):
    channel = literal.rayleigh(np.random.default_rng(seed), count, users, chains) * 10 ** (snr_db / 20)
    received = np.abs(channel @ baseband_precoder(channel, np.ones((count, 2 * users)))) ** 2
    twin = [downlink_sinr(received.mT), downlink_sinr(received)]
    np.testing.assert_allclose(Link(channel).even_sinrs(), twin, rtol=1e-6)


def test_even_sinrs_of_identical_users_are_computed_again(rng):
    channel = literal.rayleigh(rng, 10, 2, 4) * 1e5
    channel[9, 1] = channel[9, 0]
    link = Link(channel)
    assert one_cell.even_sinrs(link.gram)[1].tolist() == [9]
    np.testing.assert_allclose(link.even_sinrs()[:, 9], 1, rtol=1e-8)


@given(seeds, st.integers(1, 3), st.integers(1, 50), st.integers(1, 50), st.integers(1, 25))
def test_small_products_are_numpys(seed, count, users, chains, paths):
    rng = np.random.default_rng(seed)
    gains, responses = literal.rayleigh(rng, count, users, paths), literal.rayleigh(rng, count, paths, chains)
    amplitude = rng.random((count, users))
    channel = amplitude[..., None] * (gains @ responses)
    np.testing.assert_allclose(products.sum_paths(amplitude, gains, responses), channel, atol=1e-12)
    np.testing.assert_allclose(Link(channel).gram, channel @ channel.conj().mT, atol=1e-10)


@given(seeds, st.integers(1, 9))
def test_margins_are_the_slopes_of_the_weighted_uplink_rates(seed, users):
    rng = np.random.default_rng(seed)
    gains, (beta, weight) = 10 * rng.random((2, users, users)), rng.uniform(0.1, 1, (2, 2, users))

    def earned(beta):
        signal = beta * gains.diagonal(0, 1, 2)
        return (weight * np.log(1 + signal / (1 + (beta[..., None] * gains).sum(1) - signal))).sum(1)

    slopes = [earned(beta + 1e-20j * step).imag * 1e20 for step in np.eye(users)]
    _, earning, cost = margins(gains, beta, weight)
    np.testing.assert_allclose(earning / beta - cost, np.transpose(slopes), atol=1e-10)
