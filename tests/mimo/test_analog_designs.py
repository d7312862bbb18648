import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairbeam.mimo.analog import DESIGNS, altmin, mo_altmin, omp, phased
from fairbeam.mimo.analog.mo_altmin import refine
from fairbeam.mimo.analog.target import digital_target
from fairbeam.mimo.hardware import Hardware


def rayleigh(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def residual(beams, target):
    return np.linalg.norm(target - beams @ np.linalg.lstsq(beams, target, rcond=1e-7)[0]) ** 2


def determinant(beams, channel):
    received = channel / np.linalg.norm(channel, axis=1, keepdims=True) @ beams
    return np.linalg.slogdet(np.eye(len(channel)) + 1000 * received @ received.conj().T)[1]


def nearest(values, bits):
    """The unit values of the shifters that are nearest to these."""
    if bits is None:
        return np.exp(1j * np.angle(values))
    choices = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    return choices[np.abs(np.asarray(values)[..., None] - choices).argmin(-1)]


def test_the_target_is_the_mmse_precoder(rng):
    channel = 3 * rayleigh(rng, 4, 6)
    channel[2] = 0
    expected = np.linalg.inv(np.eye(6) + channel.conj().T @ channel / 4) @ channel.conj().T
    expected[:, [0, 1, 3]] /= np.linalg.norm(expected[:, [0, 1, 3]], axis=0)
    np.testing.assert_allclose(digital_target(channel[None])[0], expected, atol=1e-8)


def dictionary(shape):
    """Steering vectors of unit modulus on the twice oversampled grid, as columns."""
    lines = [np.exp(1j * np.pi * np.outer(np.arange(side), np.arange(2 * side) / side)) for side in shape]
    return np.kron(*lines)


@pytest.mark.parametrize("shape", [(4, 3), (12, 1), (1, 12)])
def test_omp_is_the_papers_algorithm(rng, shape):
    channel, atoms = 5 * rayleigh(rng, 1, 3, 12), dictionary(shape) / np.sqrt(12)
    rest = target = digital_target(channel)[0]
    beams = np.empty((12, 0))
    for _ in range(5):
        psi = atoms.conj().T @ rest
        beams = np.column_stack([beams, atoms[:, np.diag(psi @ psi.conj().T).real.argmax()]])
        rest = target - beams @ np.linalg.inv(beams.conj().T @ beams) @ beams.conj().T @ target
        rest /= np.linalg.norm(rest)
    np.testing.assert_allclose(omp(channel, Hardware(shape, 5))[0], beams, atol=1e-12)


def test_omp_gives_each_subarray_its_best_grid_beam(rng):
    channel, hardware = 5 * rayleigh(rng, 1, 3, 12), Hardware((4, 3), 2, connection="subarrays")
    target, atoms = digital_target(channel)[0], dictionary((4, 3)).T
    every = [
        residual(np.column_stack(pair) * hardware.moduli, target) for pair in itertools.product(atoms, atoms)
    ]
    assert residual(omp(channel, hardware)[0], target) == pytest.approx(min(every))


@pytest.mark.parametrize("bits", [None, 1, 3])
def test_altmin_follows_its_equations(rng, bits):
    channel, hardware = 5 * rayleigh(rng, 1, 4, 24), Hardware((6, 4), 5, bits)
    target, beams = digital_target(channel)[0], altmin(channel, hardware, iterations=0)[0]
    for _ in range(3):
        baseband = np.linalg.pinv(beams) @ target
        for n in range(5):
            rest = target - np.delete(beams, n, 1) @ np.delete(baseband, n, 0)
            beams[:, n] = nearest(rest @ baseband[n].conj(), bits) / np.sqrt(24)
    np.testing.assert_allclose(altmin(channel, hardware, iterations=3)[0], beams, atol=1e-5)


@pytest.mark.parametrize("bits", [None, 2])
def test_altmin_on_subarrays_is_sohrabi_and_yus_update(rng, bits):
    channel, hardware = 5 * rayleigh(rng, 1, 4, 14), Hardware((14, 1), 3, bits, "subarrays")
    users = channel[0] / np.linalg.norm(channel[0], axis=1, keepdims=True)
    gram, beams = 1000 * users.conj().T @ users, altmin(channel, hardware, iterations=0)[0]
    for _, n in itertools.product(range(3), range(3)):
        others = np.delete(beams, n, 1)
        c = np.eye(2) + others.conj().T @ gram @ others
        g = gram - gram @ others @ np.linalg.inv(c) @ others.conj().T @ gram
        for m in np.flatnonzero(beams[:, n]):
            eta = np.delete(g[m], m) @ np.delete(beams[:, n], m)
            beams[m, n] = nearest(eta, bits) * abs(beams[m, n])
    np.testing.assert_allclose(altmin(channel, hardware, iterations=3)[0], beams, atol=1e-5)


def plain_mo_altmin(beams, target, iterations, steps):
    """In the paper's terms, on unit circles and one row at a time. It also counts the steps that were refused."""

    def tangent(x, vector):
        return vector - (vector * x.conj()).real * x

    points, refused = beams / np.abs(beams), 0
    directions, gradients, scales = np.zeros_like(points), np.zeros_like(points), np.ones(len(points))
    for _ in range(iterations):
        b = np.linalg.pinv(points) @ target
        for m, _ in itertools.product(range(len(points)), range(steps)):
            x, old = points[m], gradients[m]
            euclidean = (x @ b - target[m]) @ b.conj().T
            gradient = tangent(x, euclidean)
            weight = np.vdot(gradient, gradient - tangent(x, old)).real / max(np.vdot(old, old).real, 1e-300)
            d = -gradient + max(weight, 0) * tangent(x, directions[m])
            slope, flat = np.vdot(gradient, d).real, np.linalg.norm(d @ b) ** 2
            bent = flat - (euclidean * x.conj()).real @ np.abs(d) ** 2
            length = -scales[m] * slope / max(bent, flat / 2)
            y = (x + length * d) / np.abs(x + length * d)
            before, after = (np.linalg.norm(target[m] - each @ b) ** 2 for each in (x, y))
            gradients[m] = gradient
            if after <= before + 2e-4 * length * slope:
                points[m], directions[m], scales[m] = y, d, 1
            else:
                directions[m], scales[m], refused = 0, scales[m] / 2, refused + 1
    return points * np.abs(beams), refused


def test_mo_altmin_follows_its_equations(rng):
    channel, hardware = 5 * rayleigh(rng, 1, 5, 20), Hardware((5, 4), 6)
    start = mo_altmin(channel, hardware, iterations=0)[0]
    expected, _ = plain_mo_altmin(start, digital_target(channel)[0], 4, 2)
    np.testing.assert_allclose(mo_altmin(channel, hardware, iterations=4)[0], expected, atol=1e-5)


def test_mo_altmin_backtracks_from_a_poor_start(rng):
    start, target = nearest(rayleigh(rng, 200, 4), None), rayleigh(rng, 200, 2)
    expected, refused = plain_mo_altmin(start, target, 3, 3)
    assert refused > 0
    np.testing.assert_allclose(refine(start, target, 3, 3), expected, atol=1e-3)


@pytest.mark.parametrize(("design", "bits"), [(altmin, None), (altmin, 1), (altmin, 2), (mo_altmin, None)])
@pytest.mark.parametrize("chains", [2, 4, 6])
def test_the_residual_never_rises(rng, design, bits, chains):
    channel, hardware = 5 * rayleigh(rng, 1, 4, 64), Hardware((8, 8), chains, bits)
    target = digital_target(channel)[0]
    residuals = [residual(design(channel, hardware, iterations=count)[0], target) for count in range(12)]
    assert np.diff(residuals).max() < 1e-9
    assert residuals[-1] < residuals[0]


@pytest.mark.parametrize("bits", [None, 2])
def test_the_determinant_never_falls(rng, bits):
    channel, hardware = 5 * rayleigh(rng, 1, 4, 32), Hardware((8, 4), 4, bits, "subarrays")
    values = [determinant(altmin(channel, hardware, iterations=count)[0], channel[0]) for count in range(8)]
    assert np.diff(values).min() > -1e-9
    assert values[-1] > values[0]


@pytest.mark.parametrize("design", [altmin, mo_altmin])
@pytest.mark.parametrize("chains", [6, 7, 16])
def test_two_chains_for_each_user_make_the_target_exactly(rng, design, chains):
    channel = 5 * rayleigh(rng, 1, 3, 16)
    assert residual(design(channel, Hardware((4, 4), chains))[0], digital_target(channel)[0]) < 1e-12


def every_one_bit_design(hardware):
    """Those whose first antenna has phase 0 on its first chain, as a column's sign is free."""
    phases = itertools.product([0], *[(0, np.pi)] * (hardware.shifters - 1))
    return hardware.beams(np.array(list(phases)))


def test_altmin_with_one_bit_ends_where_brute_force_finds_no_better_column(rng):
    channels, hardware = 5 * rayleigh(rng, 30, 2, 5), Hardware((5, 1), 2, 1)
    every, shares = every_one_bit_design(hardware), []
    spans = every @ np.linalg.pinv(every, rcond=1e-7)
    columns = np.array(list(itertools.product([1, -1], repeat=5))) / np.sqrt(5)
    for beams, target in zip(altmin(channels, hardware), digital_target(channels), strict=True):
        baseband, found = np.linalg.pinv(beams, rcond=1e-7) @ target, residual(beams, target)
        for n in range(2):
            others = beams @ baseband + (columns - beams[:, n])[..., None] * baseband[n]
            assert (np.linalg.norm(target - others, axis=(1, 2)) ** 2).min() == pytest.approx(found)
        shares.append((2 - found) / (np.linalg.norm(spans @ target, axis=(1, 2)) ** 2).max())
    # The method is local: it finds the best of all designs on some channels only.
    assert max(shares) == pytest.approx(1)
    assert np.mean(shares) > 0.85


def test_no_single_flip_improves_altmin_on_subarrays_and_brute_force_gains_little(rng):
    channels, hardware = 5 * rayleigh(rng, 20, 2, 6), Hardware((6, 1), 2, 1, "subarrays")
    every, shares = every_one_bit_design(hardware), []
    for channel, beams in zip(channels, altmin(channels, hardware), strict=True):
        found = determinant(beams, channel)
        assert all(
            determinant(beams * signs[:, None], channel) <= found + 1e-9 for signs in 1 - 2 * np.eye(6)
        )
        shares.append(found / max(determinant(each, channel) for each in every))
    assert 0.99 < np.mean(shares) <= 1


@st.composite
def systems(draw):
    """Three episodes' channels, often degenerate, and any hardware."""
    shape = draw(st.sampled_from([(1, 1), (4, 1), (1, 5), (3, 2), (4, 4)]))
    antennas, users = shape[0] * shape[1], draw(st.integers(1, 6))
    chains = min(antennas, draw(st.sampled_from([1, max(1, users - 1), users, 2 * users, antennas])))
    bits, connection = draw(st.sampled_from([None, 1, 2, 5])), draw(st.sampled_from(["full", "subarrays"]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    channel = rayleigh(rng, 3, users, antennas) * 10.0 ** draw(st.sampled_from([-8, 0, 3, 10]))
    match draw(
        st.sampled_from(["plain", "silent user", "all silent", "rank one", "broadside", "dead antenna"])
    ):
        case "silent user":
            channel[:, 0] = 0
        case "all silent":
            channel[1] = 0
        case "rank one":
            channel[:] = channel[:, :1]
        case "broadside":
            channel[:] = channel[..., :1].real
        case "dead antenna":
            channel[..., 0] = 0
    return channel, Hardware(shape, chains, bits, connection)


@pytest.mark.parametrize("name", DESIGNS)
@settings(max_examples=100)
@given(systems())
def test_the_hardware_can_make_the_beams_and_the_batch_does_not_matter(name, system):
    channel, hardware = system
    beams = DESIGNS[name](channel, hardware)
    assert beams.shape == (3, hardware.antennas, hardware.chains)
    np.testing.assert_allclose(np.abs(beams), np.broadcast_to(hardware.moduli, beams.shape), atol=1e-12)
    if hardware.phase_bits:
        wired = beams[:, hardware.moduli > 0]
        np.testing.assert_allclose((wired / np.abs(wired)) ** 2**hardware.phase_bits, 1, atol=1e-9)
    np.testing.assert_array_equal(DESIGNS[name](channel[2:], hardware)[0], beams[2])


def test_phased_zero_forcing_meets_liang_xu_and_dongs_limit(rng):
    """With 4 users, 128 antennas and 0 dB, the sum-rate lies just below K·log₂(1 + πPM/4K) = 18.83."""
    channel = rayleigh(rng, 1000, 4, 128)
    beams = phased(channel, Hardware((128, 1), 4))
    precoder = beams @ np.linalg.inv(channel @ beams)
    precoder /= 2 * np.linalg.norm(precoder, axis=1, keepdims=True)
    sum_rate = np.log2(1 + np.abs((channel @ precoder).diagonal(0, 1, 2)) ** 2).sum(1).mean()
    assert sum_rate < 4 * np.log2(1 + np.pi * 128 / 16)
    assert sum_rate == pytest.approx(18.65, abs=0.06)
