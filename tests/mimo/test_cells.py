import literal
import literal_cells
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from fairbeam.mimo import Link
from fairbeam.mimo.cells import CellsLink, cell_gains, cell_precoder, cell_rates

sizes = st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 9))
seeds = st.integers(0, 2**32)


def system(seed, size, snr_db, candidates=3):
    """Channels in the common order whose gains span 30 dB, and actions with zeros and spare power."""
    rng = np.random.default_rng(seed)
    cells, users, chains = size
    levels_db = snr_db - 30 * rng.random((cells, cells * users, 1))
    channel = literal.rayleigh(rng, cells, cells * users, chains) * 10 ** (levels_db / 20)
    actions = rng.random((candidates, cells * (users + cells * users))) ** 3
    return channel, actions * (rng.random(actions.shape) > 0.15)


def local(channel):
    cells, everyone, _ = channel.shape
    return np.stack([channel[c, literal_cells.own_first(c, cells, everyone // cells)] for c in range(cells)])


def rates(channel, actions):
    return CellsLink(local(channel)[None]).rates(actions[None])[0]


def assert_literal(channel, actions):
    expected = [literal_cells.rates(channel, action) for action in actions]
    np.testing.assert_allclose(rates(channel, actions), expected, rtol=0, atol=1e-6)


@given(seeds, sizes, st.floats(-30, 100))
@example(0, (1, 1, 1), 20)
@example(0, (10, 1, 1), 30)
@example(0, (3, 12, 16), 60)
def test_rates_are_those_of_the_equations(seed, size, snr_db):
    assert_literal(*system(seed, size, snr_db))


@pytest.mark.parametrize("snr_db", range(70, 110, 5))
@pytest.mark.parametrize("size", [(2, 2, 4), (2, 2, 8), (3, 2, 4)])
def test_rates_hold_on_both_sides_of_the_kernels_limit(size, snr_db):
    assert_literal(*system(snr_db, size, snr_db, candidates=10))


@given(seeds, sizes, st.integers(1, 19))
def test_the_kernel_agrees_with_its_twin_in_every_lane(seed, size, candidates):
    channel, actions = system(seed, size, 30, candidates)
    precoders = cell_precoder(local(channel), actions.reshape(candidates, size[0], -1))
    np.testing.assert_allclose(rates(channel, actions), cell_rates(local(channel), precoders), atol=1e-9)


@given(seeds, sizes)
def test_numbers_outside_the_box_count_as_its_edge(seed, size):
    channel, actions = system(seed, size, 30)
    wide = 4 * actions - 0.5
    wide[0, 0], wide[1, -1] = np.inf, -np.inf
    np.testing.assert_array_equal(rates(channel, wide), rates(channel, wide.clip(0, 1)))
    assert_literal(channel, wide.clip(0, 1))


def test_a_strong_system_leaves_the_others_of_its_batch_alone():
    systems = [system(seed, (2, 2, 3), snr_db) for seed, snr_db in enumerate((20, 110, 40))]
    link = CellsLink(np.stack([local(channel) for channel, _ in systems]))
    together = link.rates(np.stack([actions for _, actions in systems]))
    np.testing.assert_array_equal(together, [rates(*each) for each in systems])


@given(seeds, sizes, st.sampled_from([20, 95]))
def test_gains_are_what_users_receive_of_a_cells_directions(seed, size, snr_db):
    cells, users, _ = size
    channel, actions = system(seed, size, snr_db)
    by_cell = actions.reshape(len(actions), cells, -1)
    by_cell[..., :users] = 1
    gains = cell_gains(channel[:1], by_cell[None, :, 0, users:], users)[0]
    expected = [
        users * np.abs(channel[0] @ literal_cells.precoders(channel, each)[0]) ** 2 for each in actions
    ]
    np.testing.assert_allclose(gains, np.array(expected, float), rtol=1e-6, atol=1e-6)


@given(seeds, sizes, st.sampled_from([0.01, 1, 50]))
def test_a_cell_sends_what_it_asks_for_and_never_more_than_its_power(seed, size, scale):
    channel, (action, *_) = system(seed, size, 40)
    action = (scale * action - 0.001).reshape(size[0], -1)
    sent = (np.abs(cell_precoder(local(channel), action)) ** 2).sum((1, 2))
    np.testing.assert_allclose(sent, np.minimum(action[:, : size[1]].clip(0, 1).sum(1), 1), atol=1e-12)


@given(seeds, st.integers(1, 8), st.integers(1, 8))
def test_one_cell_with_the_same_shares_has_the_single_cells_rates(seed, users, chains):
    channel, _ = system(seed, (1, users, chains), 40)
    shares = np.random.default_rng(seed).dirichlet(np.ones(users), (5, 2)).reshape(5, -1)
    np.testing.assert_allclose(rates(channel, shares), Link(channel).rates(shares[None])[0], atol=1e-6)


@pytest.mark.parametrize("snr_db", [30, 110])
@pytest.mark.parametrize("chains", [1, 3, 8])
def test_a_blocked_user_gets_nothing_and_its_stream_disturbs_nobody(chains, snr_db):
    channel, actions = system(1, (3, 2, chains), snr_db)
    channel[:, 0] = 0
    channel[1, 3] = 0  # It still hears the other cells.
    assert_literal(channel, actions + 0.01)
    assert not rates(channel, actions + 0.01)[:, [0, 3]].any()


def test_one_antenna_is_power_control(rng):
    gains, power = 100 * rng.random((5, 5)), rng.random(5)
    action = np.column_stack([power, rng.random((5, 5))]).reshape(1, -1)
    signal = power * gains.diagonal()
    expected = np.log2(1 + signal / (1 + power @ gains - signal))
    np.testing.assert_allclose(rates(np.sqrt(gains)[..., None] + 0j, action)[0], expected)


def test_actions_of_a_wrong_shape_never_reach_the_kernel():
    channel, actions = system(0, (2, 2, 3), 20)
    with pytest.raises(ValueError, match=r"expected shape \(1, S, 12\)"):
        rates(channel, actions[:, 1:])
    with pytest.raises(ValueError, match=r"expected shape \(2, S, 4\)"):
        cell_gains(channel, np.ones((2, 1, 3)), 2)
