import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from fairbeam.mimo.analog.altmin import spanning_beams
from fairbeam.mimo.estimation import expected_gains, kronecker, robust_directions, whitened_history
from fairbeam.mimo.hardware import Hardware
from fairbeam.mimo.precoder import directions


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def test_the_whitened_history_has_white_noise_and_the_same_channel(rng):
    beams, channel = gaussian(rng, 6, 4) + 1, gaussian(rng, 3, 6)
    noise = np.hstack([gaussian(rng, 40_000, 6) @ slot for slot in np.split(beams, 2, -1)])
    white = whitened_history(beams, noise, 2)[1]
    np.testing.assert_allclose(white.conj().T @ white / len(white), np.eye(4), atol=0.03)
    basis, measured = whitened_history(beams, channel @ beams, 2)
    np.testing.assert_allclose(measured, channel @ basis)


@given(st.integers(1, 3), st.integers(1, 4), st.integers(1, 4), st.integers(0, 99))
def test_kronecker_is_the_sum_of_numpys_products(terms, across, up, seed):
    rng = np.random.default_rng(seed)
    first, second = gaussian(rng, 2, terms, across, across), gaussian(rng, 2, terms, up, up)
    np.testing.assert_allclose(kronecker(first, second)[1], sum(map(np.kron, first[1], second[1])))


@pytest.mark.parametrize("array", [np.asarray, torch.as_tensor])
def test_robust_directions_are_proposition_1_behind_a_whitening_of_the_error(rng, array):
    estimate, root, beta = 3 * gaussian(rng, 3, 5), gaussian(rng, 5, 5), rng.dirichlet(np.ones(3))
    whitening = np.linalg.inv(np.linalg.cholesky(np.eye(5) + root @ root.conj().T)).conj().T
    expected = whitening @ directions(estimate @ whitening, beta)
    found = robust_directions(array(estimate), array(root @ root.conj().T), array(beta))
    np.testing.assert_allclose(found, expected / np.linalg.norm(expected, axis=0))


def test_expected_gains_are_the_means_over_drawn_errors(rng):
    estimate, roots, columns = gaussian(rng, 2, 3), gaussian(rng, 2, 3, 3), gaussian(rng, 3, 2)
    own, disturbing = expected_gains(estimate, roots.conj().mT @ roots, columns)
    channels = estimate + (gaussian(rng, 100_000, 2, 1, 3) @ roots)[:, :, 0]
    np.testing.assert_allclose(np.diag(own) + disturbing, (abs(channels @ columns) ** 2).mean(0), rtol=0.02)
    np.testing.assert_allclose(own, abs(np.diag(estimate @ columns)) ** 2)


def test_spanning_beams_hold_the_longest_column_exactly_if_a_chain_is_spare(rng):
    hardware, target = Hardware((8, 2), 4), gaussian(rng, 1, 16, 3) * [1, 5, 2]
    beams = spanning_beams(target, hardware, 0)[0]
    left = np.linalg.norm(target[0] - beams @ np.linalg.lstsq(beams, target[0])[0], axis=0)
    np.testing.assert_allclose(abs(beams), 1 / 4)
    assert left[1] < 1e-6 < 0.1 < min(left[[0, 2]])
