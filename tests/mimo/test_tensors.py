"""The equations on torch tensors: their values, gradients, types and errors."""

import math
import subprocess
import sys

import literal
import literal_cells
import numpy as np
import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck

from fairbeam.mimo import InputError, baseband_precoder, fair_rate, jain_index, rate_gap, user_rates, utility
from fairbeam.mimo.cells import cell_precoder, cell_rates, local_order
from fairbeam.mimo.fairness import padded_fair_rate

alphas = pytest.mark.parametrize("alpha", [0, 0.5, 1, 5, math.inf])
sizes = pytest.mark.parametrize(("users", "chains"), [(2, 4), (3, 3), (4, 2)])
precisions = pytest.mark.parametrize(
    ("real", "complex_"), [(torch.float32, torch.complex64), (torch.float64, torch.complex128)]
)


def leaf(values, dtype=None):
    return torch.tensor(np.array(values), dtype=dtype, requires_grad=True)


def action_rates(channel, action):
    return user_rates(channel, baseband_precoder(channel, action))


def cell_action_rates(channel, actions):
    return cell_rates(channel, cell_precoder(channel, actions))


def measures(rates, alpha):
    return fair_rate(rates, alpha), utility(rates, alpha), jain_index(rates), rate_gap(rates)


def test_numpy_users_never_load_torch():
    code = (
        "import sys; from fairbeam.mimo import *; import fairbeam.mimo.cells;"
        "fair_rate(user_rates([[1j]], baseband_precoder([[1j]], [1, 1])), 2); sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("first", [np.array, torch.tensor])
@pytest.mark.parametrize("second", [np.array, torch.tensor])
def test_rates_of_a_precoder_by_hand(first, second):
    rates = user_rates(first([[2, 0], [1, 3]]), second([[[1j, 1], [0, 2]]]))
    assert isinstance(rates, np.ndarray) == (first is second is np.array)
    np.testing.assert_allclose(rates, np.log2([[1 + 4 / 5, 1 + 49 / 2]]), rtol=1e-6)


@sizes
@pytest.mark.parametrize("make", [torch.tensor, leaf])
def test_tensors_give_the_literal_rates(rng, users, chains, make):
    channel, actions = 30 * literal.rayleigh(rng, users, chains), rng.random((3, 2 * users))
    rates = action_rates(make(channel), make(actions)).detach()
    np.testing.assert_allclose(rates, [literal.rates(channel, each) for each in actions], atol=1e-9)


def test_tensors_give_the_literal_rates_of_several_cells(rng):
    channel, actions = 5 * literal.rayleigh(rng, 3, 6, 4), rng.random((3, 8))
    local = np.take_along_axis(channel, local_order(3, 2)[..., None], 1)
    rates = cell_action_rates(leaf(local), leaf(actions)).detach()
    np.testing.assert_allclose(
        rates, np.array(literal_cells.rates(channel, actions.ravel()), float), atol=1e-9
    )


@alphas
def test_the_measures_are_numpys(alpha):
    rates = np.array([[1.0, 4, 2], [0, 3, 1], [0, 0, 0], [1e-200, 1, 2], [np.nan, 1, 2]])
    for ours, plain in zip(measures(leaf(rates), alpha), measures(rates, alpha), strict=True):
        np.testing.assert_allclose(ours.detach(), plain, rtol=1e-12)


@alphas
@sizes
def test_gradients_of_the_channel_and_the_action(rng, alpha, users, chains):
    inputs = leaf(3 * literal.rayleigh(rng, users, chains)), leaf(rng.uniform(0.2, 0.9, 2 * users))
    assert gradcheck(lambda *given: measures(action_rates(*given), alpha), inputs, fast_mode=True)


def test_gradients_of_any_precoder(rng):
    inputs = leaf(literal.rayleigh(rng, 3, 2)), leaf(literal.rayleigh(rng, 2, 2, 3) * [1, 0, 1])
    assert gradcheck(user_rates, inputs)


def test_second_derivatives(rng):
    inputs = leaf(literal.rayleigh(rng, 2, 3)), leaf(rng.uniform(0.2, 0.9, 4))
    assert gradgradcheck(lambda *given: fair_rate(action_rates(*given), 5), inputs, fast_mode=True)


@alphas
@sizes
@pytest.mark.parametrize("case", ["blocked", "parallel", "no power", "no beta"])
def test_gradients_at_the_edges(rng, alpha, users, chains, case):
    """Each edge is built inside the function, so that finite differences stay on it."""
    mixing, kept = torch.eye(users, dtype=torch.complex128), torch.ones(2 * users)
    if case in ("blocked", "parallel"):
        mixing[0] = mixing[1] * (case == "parallel")
    else:
        kept[0 if case == "no power" else users] = 0
    inputs = leaf(3 * literal.rayleigh(rng, users, chains)), leaf(rng.uniform(0.2, 0.9, 2 * users))
    assert gradcheck(
        lambda channel, action: measures(action_rates(mixing @ channel, kept * action), alpha),
        inputs,
        fast_mode=True,
    )


@alphas
@pytest.mark.parametrize("chains", [2, 5])
def test_gradients_of_several_cells(rng, alpha, chains):
    reached = torch.ones(2, 4, 1)
    reached[0, 3] = 0
    actions = rng.uniform(0.1, 0.45, (2, 6))
    actions[0, :2] += 0.5  # Above the power limit
    actions[1, -1] = -0.1
    assert gradcheck(
        lambda channel, given: fair_rate(cell_action_rates(reached * channel, given), alpha),
        (leaf(3 * literal.rayleigh(rng, 2, 4, chains)), leaf(actions)),
        fast_mode=True,
    )


@precisions
@pytest.mark.parametrize("alpha", [0, 0.5, 1, 1.01, 5, 100, 1e30, math.inf])
def test_a_bad_system_keeps_its_type_and_spoils_no_gradient(rng, alpha, real, complex_):
    channels, actions = 10 * literal.rayleigh(rng, 9, 3, 4), rng.uniform(0.2, 0.9, (9, 6))
    channels[1, 0] = channels[2] = 0
    channels[3, 0] *= 1e-6
    channels[4, 0] *= 1e-21
    actions[5, 0] = actions[6, 3] = actions[7] = 0
    actions[8, ::3] = 1e-42
    inputs = leaf(channels, complex_), leaf(actions, real)
    assert baseband_precoder(*inputs).dtype == complex_
    for values in measures(action_rates(*inputs), alpha):
        assert values.dtype == real
        gradients = torch.autograd.grad(values.sum(), inputs, retain_graph=True)
        assert all(each.isfinite().all() for each in (values, *gradients))
        assert gradients[1][5, 0] == gradients[1][6, 3] == 0


def test_a_zero_rate_leaves_the_others_their_slopes():
    rates = leaf([0.0, 4.0])
    for measure, slope in ((utility, 0.5), (fair_rate, 0.25)):  # 2√R and R/4
        assert torch.autograd.grad(measure(rates, 0.5), rates)[0].tolist() == pytest.approx([0, slope])


@sizes
@pytest.mark.parametrize("snr_db", [20, 60])
def test_single_precision_follows_double(rng, users, chains, snr_db):
    channel = literal.rayleigh(rng, 20, users, chains) * 10 ** (snr_db / 20)
    action = rng.uniform(0.2, 0.9, (20, 2 * users))
    single = leaf(channel, torch.complex64), leaf(action, torch.float32)
    results = []
    for inputs in (single, (leaf(channel), leaf(action))):
        value = fair_rate(action_rates(*inputs), 1)
        results.append([value.detach(), *torch.autograd.grad(value.sum(), inputs)])
    for rough, exact in zip(*results, strict=True):
        np.testing.assert_allclose(rough, exact, atol=2e-3 * float(exact.abs().max()))


@alphas
def test_numpy_keeps_single_precision(rng, alpha):
    channel = literal.rayleigh(rng, 2, 3, 4).astype(np.complex64)
    rates = action_rates(channel, np.float32([0, 1, 1, 1, 1, 1]))
    for values in measures(rates, np.float64(alpha)):
        assert values.dtype == np.float32
        assert np.isfinite(values).all()


@alphas
def test_results_stay_on_the_tensors_device(rng, alpha):
    """The meta device has no values, so mixing it with the CPU fails as a GPU would."""
    channel = literal.rayleigh(rng, 2, 4, 3)
    channel.flags.writeable = False
    for rates in (
        action_rates(channel[::-1], torch.ones(8, device="meta")),
        cell_action_rates(channel, torch.ones(2, 6, device="meta")),
    ):
        assert {each.device.type for each in measures(rates, alpha)} == {"meta"}


@alphas
def test_padding_changes_neither_a_fair_rate_nor_its_gradient(alpha):
    rates = leaf([[1.0, 4, 0], [2, 3, 9]])
    padded = padded_fair_rate(rates, alpha, torch.tensor([[True, True, False]] * 2))
    plain = fair_rate(rates[:, :2], alpha)
    torch.testing.assert_close(padded, plain)
    torch.testing.assert_close(*(torch.autograd.grad(each.sum(), rates) for each in (padded, plain)))


@pytest.mark.parametrize("ones", [np.ones, torch.ones])
@pytest.mark.parametrize(
    ("function", "shapes"),
    [
        (user_rates, [(3, 4), (3, 4)]),
        (user_rates, [(3, 4), (4, 2)]),
        (user_rates, [(4,), (4,)]),
        (user_rates, [(2, 3, 4), (5, 4, 3)]),
        (baseband_precoder, [(3, 4), (7,)]),
        (baseband_precoder, [(3, 4), (2,)]),
        (baseband_precoder, [(2, 3, 4), (5, 6)]),
        (cell_precoder, [(4, 3), (4,)]),
        (cell_rates, [(2, 4, 3), (2, 3, 3)]),
        (cell_rates, [(4, 3), (3, 4)]),
        (jain_index, [(2, 0)]),
        (rate_gap, [()]),
        (lambda rates: fair_rate(rates, 1), [()]),
    ],
)
def test_a_bad_shape_is_named(ones, function, shapes):
    with pytest.raises(InputError, match=r"expected .* of shape") as caught:
        function(*map(ones, shapes))
    assert all(str(shape) in str(caught.value) for shape in shapes)
