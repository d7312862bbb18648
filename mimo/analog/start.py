"""Where the iterative designs start. The papers draw random phases; ours follow from the target."""

import math

import numpy as np

from ...common.dtypes import ComplexArray
from ..hardware import Hardware


def first_beams(target: ComplexArray, hardware: Hardware) -> ComplexArray:
    """An (M, N) F with ideal phases whose columns nearly span the (M, K) target."""
    ideal = _subarrays if hardware.connection == "subarrays" else _full
    return _unit(ideal(target, hardware)) * hardware.moduli


def _unit(values: ComplexArray) -> ComplexArray:
    """exp(j·arg) of each value."""
    sizes = np.abs(values)
    result: ComplexArray = np.divide(values, sizes, out=np.ones_like(values), where=sizes > 0)
    return result


def _full(target: ComplexArray, hardware: Hardware) -> ComplexArray:
    """The phases of the target's columns. Two chains make a column exactly, so spare chains pair up with them."""
    antennas, chains = hardware.antennas, hardware.chains
    columns = target[:, target.any(0)]
    if chains < columns.shape[1]:
        return np.linalg.svd(columns, full_matrices=False)[0][:, :chains]
    pairs = min(chains - columns.shape[1], columns.shape[1])
    sizes = np.abs(columns[:, :pairs])
    # exp(j(θ + δ)) + exp(j(θ − δ)) = 2·cos δ·exp(jθ)
    turns = np.exp(1j * np.arccos(sizes / sizes.max(0)))
    paired = _unit(columns[:, :pairs])
    spare = np.arange(chains - columns.shape[1] - pairs)
    fourier = np.exp(1j * math.tau / antennas * np.outer(np.arange(antennas), spare))
    return np.hstack([paired * turns, columns[:, pairs:], paired * turns.conj(), fourier])


def _subarrays(target: ComplexArray, hardware: Hardware) -> ComplexArray:
    """For each subarray, the leading left singular vector of its rows of the target."""
    beams = np.zeros((hardware.antennas, hardware.chains), complex)
    for chain in range(hardware.chains):
        rows = hardware.chain_of == chain
        beams[rows, chain] = np.linalg.svd(target[rows], full_matrices=False)[0][:, 0]
    return beams
