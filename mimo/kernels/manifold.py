"""Riemannian conjugate gradients on the circles that F's entries lie on.

With B fixed, ‖F·B − T‖² is a sum over antennas, and each antenna's row is its own problem. Loops run along the
antennas, so that they become vector code. An (M, N) complex matrix is held as (2N, M): its transpose's real part
above the imaginary one. A tangent vector at f is j·d·f, and is held as the real d. Derivatives are of half the cost.
"""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import Float32Array, FloatArray

_ARMIJO = 1e-4
_TINY = 1e-300


@compiled
def alternate(beams: FloatArray, target: FloatArray, iterations: int, steps: int, ridge: float) -> FloatArray:
    """F after rounds that each take the least-squares B, and then `steps` steps on F. It overwrites `beams`."""
    chains, users, antennas = len(beams) // 2, len(target) // 2, beams.shape[1]
    trial, euclidean = np.zeros(beams.shape), np.zeros(beams.shape)
    error, new_error = np.zeros(target.shape), np.zeros(target.shape)
    gram, cross = np.zeros((2 * chains, 2 * chains)), np.zeros((2 * chains, 2 * users))
    baseband, system = np.zeros((2 * users, 2 * chains)), np.zeros((2 * chains, chains + users))
    phases = (chains, antennas)
    gradient, direction, cosine = np.zeros(phases), np.zeros(phases), np.zeros(phases)
    cost, new_cost, norm = np.zeros(antennas), np.zeros(antennas), np.zeros(antennas)
    slope, bend, length = np.zeros(antennas), np.zeros(antennas), np.zeros(antennas)
    damping, work = np.zeros(antennas), np.zeros((2, antennas))
    # A step's length is a guess that Armijo's test checks, so single precision serves for it.
    tangent, change = np.zeros(beams.shape, np.float32), np.zeros(target.shape, np.float32)
    for _ in range(iterations):
        np.dot(beams, beams.T, gram)
        np.dot(beams, target.T, cross)
        _least_squares(gram, cross, ridge, system, baseband)
        single = baseband.astype(np.float32)
        np.dot(baseband, beams, error)
        _subtract(error, target, cost)
        for _ in range(steps):
            np.dot(baseband.T, error, euclidean)
            _polak_ribiere(beams, euclidean, cosine, gradient, norm, direction, work)
            _tangent(beams, euclidean, gradient, direction, tangent, slope, bend)
            np.dot(single, tangent, change)
            _newton_length(change, slope, bend, damping, length)
            _retract(beams, direction, length, trial, cosine)
            np.dot(baseband, trial, new_error)
            _subtract(new_error, target, new_cost)
            # A row that fails Armijo's test stays where it is. It next goes straight downhill, half as far.
            for m in range(antennas):
                if new_cost[m] <= cost[m] + 2 * _ARMIJO * length[m] * slope[m]:
                    cost[m], damping[m] = new_cost[m], 0.0
                    continue
                damping[m] = 2 * damping[m] + 1
                for n in range(2 * chains):
                    trial[n, m], direction[n // 2, m] = beams[n, m], 0.0
                for k in range(2 * users):
                    new_error[k, m] = error[k, m]
            beams, trial, error, new_error = trial, beams, new_error, error
    return beams


@inner
def _least_squares(
    gram: FloatArray, cross: FloatArray, ridge: float, system: FloatArray, baseband: FloatArray
) -> None:
    """The (2K, 2N) matrix that takes F to F·B, by Gauss-Jordan elimination of [FᴴF + ridge·I, FᴴT]."""
    chains, users = len(gram) // 2, len(baseband) // 2
    for n in range(chains):
        i = chains + n
        for c in range(chains):
            system[n, c] = gram[n, c] + gram[i, chains + c]
            system[i, c] = gram[n, chains + c] - gram[i, c]
        system[n, n] += ridge
        for k in range(users):
            system[n, chains + k] = cross[n, k] + cross[i, users + k]
            system[i, chains + k] = cross[n, users + k] - cross[i, k]
    for pivot in range(chains):
        for n in range(chains):
            if n == pivot:
                continue
            i, inverse = chains + n, 1 / system[pivot, pivot]
            real, imaginary = system[n, pivot] * inverse, system[i, pivot] * inverse
            for c in range(chains + users):
                x, y = system[pivot, c], system[chains + pivot, c]
                system[n, c] -= real * x - imaginary * y
                system[i, c] -= real * y + imaginary * x
    for n in range(chains):
        i, inverse = chains + n, 1 / system[n, n]
        for k in range(users):
            baseband[k, n] = baseband[users + k, i] = system[n, chains + k] * inverse
            baseband[users + k, n] = system[i, chains + k] * inverse
            baseband[k, i] = -baseband[users + k, n]


@inner
def _subtract(error: FloatArray, target: FloatArray, cost: FloatArray) -> None:
    """Turn F·B into F·B − T, and find each row's cost."""
    cost.fill(0.0)
    for k in range(len(error)):
        for m in range(len(cost)):
            error[k, m] -= target[k, m]
            cost[m] += error[k, m] * error[k, m]


@inner
def _polak_ribiere(
    beams: FloatArray,
    euclidean: FloatArray,
    cosine: FloatArray,
    gradient: FloatArray,
    norm: FloatArray,
    direction: FloatArray,
    work: FloatArray,
) -> None:
    """Update the Riemannian gradient, its squared norm and the direction. Transport multiplies by `cosine`."""
    chains, antennas = direction.shape
    work.fill(0.0)
    weight, new_norm = work[0], work[1]
    for n in range(chains):
        i = chains + n
        for m in range(antennas):
            new = beams[n, m] * euclidean[i, m] - beams[i, m] * euclidean[n, m]
            weight[m] += new * (new - cosine[n, m] * gradient[n, m])
            new_norm[m] += new * new
            gradient[n, m] = new
    for m in range(antennas):
        weight[m] = max(weight[m], 0.0) / norm[m] if norm[m] > _TINY else 0.0
        norm[m] = new_norm[m]
    for n in range(chains):
        for m in range(antennas):
            direction[n, m] = weight[m] * cosine[n, m] * direction[n, m] - gradient[n, m]


@inner
def _tangent(
    beams: FloatArray,
    euclidean: FloatArray,
    gradient: FloatArray,
    direction: FloatArray,
    tangent: Float32Array,
    slope: FloatArray,
    bend: FloatArray,
) -> None:
    """The direction as a change of F, the slope along it, and what the circles' bend adds to the curvature."""
    chains, antennas = direction.shape
    slope.fill(0.0)
    bend.fill(0.0)
    for n in range(chains):
        i = chains + n
        for m in range(antennas):
            tangent[n, m] = -direction[n, m] * beams[i, m]
        for m in range(antennas):
            tangent[i, m] = direction[n, m] * beams[n, m]
        for m in range(antennas):
            radial = beams[n, m] * euclidean[n, m] + beams[i, m] * euclidean[i, m]
            bend[m] -= radial * direction[n, m] * direction[n, m]
            slope[m] += gradient[n, m] * direction[n, m]


@inner
def _newton_length(
    change: Float32Array, slope: FloatArray, bend: FloatArray, damping: FloatArray, length: FloatArray
) -> None:
    """The step to the lowest point of each row's quadratic model. `change` is the tangent times B."""
    flat = length
    flat.fill(0.0)
    for k in range(len(change)):
        for m in range(len(flat)):
            flat[m] += change[k, m] * change[k, m]
    for m in range(len(flat)):
        curvature = max(flat[m] + bend[m], flat[m] / 2)
        length[m] = -slope[m] / (curvature * (1 + damping[m])) if curvature > _TINY else 0.0


@inner
def _retract(
    beams: FloatArray, direction: FloatArray, length: FloatArray, trial: FloatArray, cosine: FloatArray
) -> None:
    """Step along the tangent, and scale back to the circles. `cosine` is of the angle turned."""
    chains, antennas = direction.shape
    for n in range(chains):
        i = chains + n
        for m in range(antennas):
            turn = length[m] * direction[n, m]
            cosine[n, m] = 1 / math.sqrt(1 + turn * turn)
        for m in range(antennas):
            trial[n, m] = (beams[n, m] - length[m] * direction[n, m] * beams[i, m]) * cosine[n, m]
        for m in range(antennas):
            trial[i, m] = (beams[i, m] + length[m] * direction[n, m] * beams[n, m]) * cosine[n, m]
