"""Riemannian conjugate gradients on the circles that F's entries lie on.

With B fixed, ‖T − F·B‖² is a sum over antennas, and each antenna's row is its own problem. Loops run along the
antennas, so that they become vector code. An (M, N) complex matrix is held as (2N, M): its transpose's real part
above the imaginary one. A tangent vector at f is j·d·f, and is held as the real d.
"""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray

_ARMIJO = 1e-4
_TINY = 1e-300


@compiled
def alternate(beams: FloatArray, target: FloatArray, iterations: int, steps: int, ridge: float) -> FloatArray:
    """F after rounds that each take the least-squares B, and then `steps` steps on F."""
    for _ in range(iterations):
        gram = _inner_products(beams @ beams.T)
        for n in range(len(gram)):
            gram[n, n] += ridge
        baseband = _real_form(np.linalg.solve(gram, _inner_products(beams @ target.T)))
        beams = _descend(beams, baseband.T @ target, baseband.T @ baseband, steps)
    return beams


@compiled
def _inner_products(parts: FloatArray) -> ComplexArray:
    """XᴴY from the products of their real and imaginary parts."""
    rows, columns = parts.shape[0] // 2, parts.shape[1] // 2
    result = np.empty((rows, columns), np.complex128)
    for i in range(rows):
        for k in range(columns):
            real = parts[i, k] + parts[rows + i, columns + k]
            result[i, k] = complex(real, parts[i, columns + k] - parts[rows + i, k])
    return result


@compiled
def _real_form(baseband: ComplexArray) -> FloatArray:
    """(2K, 2N): the matrix that takes F to F·B, as they are held here."""
    chains, users = baseband.shape
    result = np.empty((2 * users, 2 * chains))
    for n in range(chains):
        for k in range(users):
            result[k, n] = result[users + k, chains + n] = baseband[n, k].real
            result[users + k, n] = baseband[n, k].imag
            result[k, chains + n] = -baseband[n, k].imag
    return result


@compiled
def _descend(beams: FloatArray, cross: FloatArray, gram: FloatArray, steps: int) -> FloatArray:
    """F after some steps. `cross` is T·Bᴴ and `gram` is B·Bᴴ."""
    chains, antennas = len(beams) // 2, beams.shape[1]
    beams, trial, product = beams.copy(), np.empty_like(beams), gram @ beams
    # Half the first derivative in each phase, and the part of half the second that the circle's bend adds.
    gradient, bend = np.empty((chains, antennas)), np.empty((chains, antennas))
    new_gradient, new_bend, cosine = np.empty_like(bend), np.empty_like(bend), np.empty_like(bend)
    cost, new_cost, slope = np.empty(antennas), np.empty(antennas), np.empty(antennas)
    length, scale, work = np.empty(antennas), np.ones(antennas), np.empty((2, antennas))
    _evaluate(beams, product, cross, cost, gradient, bend)
    direction = -gradient
    for _ in range(steps):
        _tangent(beams, direction, trial)
        np.dot(gram, trial, product)
        _newton_length(trial, product, direction, gradient, bend, scale, slope, length, work)
        _retract(beams, direction, length, trial, cosine)
        np.dot(gram, trial, product)
        _evaluate(trial, product, cross, new_cost, new_gradient, new_bend)
        # A row that fails Armijo's test stays where it is, and tries half the length in the next step.
        for m in range(antennas):
            if new_cost[m] <= cost[m] + 2 * _ARMIJO * length[m] * slope[m]:
                cost[m], scale[m] = new_cost[m], 1.0
                continue
            scale[m] /= 2
            for n in range(chains):
                trial[n, m], trial[chains + n, m] = beams[n, m], beams[chains + n, m]
                new_gradient[n, m], new_bend[n, m], cosine[n, m] = gradient[n, m], bend[n, m], 1.0
        _polak_ribiere(direction, gradient, new_gradient, cosine, work)
        beams, trial = trial, beams
        gradient, new_gradient = new_gradient, gradient
        bend, new_bend = new_bend, bend
    return beams


@inner
def _evaluate(
    beams: FloatArray,
    product: FloatArray,
    cross: FloatArray,
    cost: FloatArray,
    gradient: FloatArray,
    bend: FloatArray,
) -> None:
    """Each row's cost, less ‖t‖², and its derivatives. `product` is F·B·Bᴴ."""
    chains, antennas = gradient.shape
    cost[:] = 0.0
    for n in range(chains):
        i = chains + n
        for m in range(antennas):
            real, imaginary = product[n, m] - cross[n, m], product[i, m] - cross[i, m]
            radial = beams[n, m] * real + beams[i, m] * imaginary
            cost[m] += radial - beams[n, m] * cross[n, m] - beams[i, m] * cross[i, m]
            gradient[n, m] = beams[n, m] * imaginary - beams[i, m] * real
            bend[n, m] = -radial


@inner
def _tangent(beams: FloatArray, direction: FloatArray, tangent: FloatArray) -> None:
    chains, antennas = direction.shape
    for n in range(chains):
        for m in range(antennas):
            tangent[n, m] = -direction[n, m] * beams[chains + n, m]
        for m in range(antennas):
            tangent[chains + n, m] = direction[n, m] * beams[n, m]


@inner
def _newton_length(
    tangent: FloatArray,
    product: FloatArray,
    direction: FloatArray,
    gradient: FloatArray,
    bend: FloatArray,
    scale: FloatArray,
    slope: FloatArray,
    length: FloatArray,
    work: FloatArray,
) -> None:
    """The step to the lowest point of each row's quadratic model, with at least half its curvature off the circles."""
    chains, antennas = direction.shape
    flat, bent = work[0], work[1]
    slope[:] = flat[:] = bent[:] = 0.0
    for n in range(chains):
        i = chains + n
        for m in range(antennas):
            flat[m] += tangent[n, m] * product[n, m] + tangent[i, m] * product[i, m]
        for m in range(antennas):
            bent[m] += bend[n, m] * direction[n, m] ** 2
            slope[m] += gradient[n, m] * direction[n, m]
    for m in range(antennas):
        length[m] = -scale[m] * slope[m] / (max(flat[m] + bent[m], flat[m] / 2) + _TINY)


@inner
def _retract(
    beams: FloatArray, direction: FloatArray, length: FloatArray, trial: FloatArray, cosine: FloatArray
) -> None:
    """Step along the tangent, and scale each entry back to its circle. `cosine` is of the angle that it turns."""
    chains, antennas = direction.shape
    for n in range(chains):
        i = chains + n
        for m in range(antennas):
            cosine[n, m] = 1 / math.sqrt(1 + (length[m] * direction[n, m]) ** 2)
        for m in range(antennas):
            trial[n, m] = (beams[n, m] + length[m] * trial[n, m]) * cosine[n, m]
        for m in range(antennas):
            trial[i, m] = (beams[i, m] + length[m] * trial[i, m]) * cosine[n, m]


@inner
def _polak_ribiere(
    direction: FloatArray, old: FloatArray, new: FloatArray, cosine: FloatArray, work: FloatArray
) -> None:
    """The next direction. Projecting a vector on the new tangent space multiplies it by `cosine`."""
    chains, antennas = direction.shape
    weight, norm = work[0], work[1]
    weight[:] = norm[:] = 0.0
    for n in range(chains):
        for m in range(antennas):
            weight[m] += new[n, m] * (new[n, m] - cosine[n, m] * old[n, m])
            norm[m] += old[n, m] ** 2
    for m in range(antennas):
        weight[m] = max(weight[m], 0.0) / (norm[m] + _TINY)
    for n in range(chains):
        for m in range(antennas):
            direction[n, m] = weight[m] * cosine[n, m] * direction[n, m] - new[n, m]
