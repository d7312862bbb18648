"""GWO and PSO from start to end in compiled code, where Python between the rounds would cost as much as they do.

Each search's `rounds` is the twin, with the same moves and the same random numbers.
"""

import math

import numpy as np

from ...common.compiler import compiled
from ...common.dtypes import ComplexArray, FloatArray
from ...metaheuristics import GreyWolf, ParticleSwarm, Search, gwo, pso
from ...metaheuristics.elite import insert, keep_better
from ...metaheuristics.streams import uniform_draws
from ...mimo.kernels import one_cell
from ...mimo.kernels.fairness import column_fair_rate
from ...mimo.link import Link
from ..base import Seeds

_MAX_WHOLE_ALPHA = 100
_MAX_EVALUATIONS = 20_000
"""Of one decision. A compiled call can't be interrupted, or say how far it has come."""


@compiled
def _values(gram: ComplexArray, points: FloatArray, alpha: float, imprecise: FloatArray) -> FloatArray:
    """(B, S) fair rates. A channel with an imprecise candidate gets a 1 in `imprecise`."""
    count, population = points.shape[:2]
    rates, flagged = one_cell.rates(gram, points)
    for candidate in flagged:
        imprecise[candidate // population] = 1
    values = np.empty((count, population))
    for b in range(count):
        for s in range(population):
            values[b, s] = column_fair_rate(rates, b * population + s, alpha)
    return values


@compiled
def _first_points(seeds: Seeds, population: int, dimensions: int) -> FloatArray:
    draws = uniform_draws(seeds, 0, population * dimensions)
    return draws.reshape(len(seeds), population, dimensions).astype(np.float64)


@compiled
def _run_gwo(
    gram: ComplexArray, alpha: float, seeds: Seeds, population: int, iterations: int, imprecise: FloatArray
) -> FloatArray:
    count, dimensions = len(gram), 2 * gram.shape[1]
    words = population * dimensions // 2
    leaders, values = np.empty((count, 3, dimensions)), np.empty((count, 3))
    wolves = _first_points(seeds, population, dimensions)
    for q in range(iterations + 1):
        insert(leaders, values, q * population, wolves, _values(gram, wolves, alpha, imprecise))
        if q < iterations:
            draws = uniform_draws(seeds, (1 + 6 * q) * words, 12 * words)
            shaped = draws.reshape(count, 2, 3, population, dimensions)
            wolves = gwo.move(wolves, leaders, shaped, 2 - 2 * q / iterations)
    return leaders


@compiled
def _run_pso(
    gram: ComplexArray,
    alpha: float,
    seeds: Seeds,
    population: int,
    iterations: int,
    limit: float,
    imprecise: FloatArray,
) -> FloatArray:
    count, dimensions = len(gram), 2 * gram.shape[1]
    words = population * dimensions // 2
    best, best_value = np.empty((count, 1, dimensions)), np.empty((count, 1))
    swarm = _first_points(seeds, population, dimensions)
    own_best, velocity = swarm.copy(), np.zeros(swarm.shape)
    own_values = _values(gram, swarm, alpha, imprecise)
    insert(best, best_value, 0, swarm, own_values)
    for q in range(iterations):
        draws = uniform_draws(seeds, (1 + 2 * q) * words, 4 * words).reshape(count, 2, population, dimensions)
        swarm = pso.move(swarm, velocity, own_best, own_values, draws, 1 - q / iterations, limit)
        values = _values(gram, swarm, alpha, imprecise)
        keep_better(own_best, own_values, swarm, values)
        insert(best, best_value, population, swarm, values)
    return best


def is_compiled(search: Search, alpha: float) -> bool:
    """Whether `best_points` runs this search at this α."""
    whole = alpha == math.inf or (alpha <= _MAX_WHOLE_ALPHA and alpha == int(alpha))
    brief = search.evaluations(search.iterations) <= _MAX_EVALUATIONS
    return whole and brief and type(search).rounds in (GreyWolf.rounds, ParticleSwarm.rounds)


def best_points(search: Search, link: Link, alpha: float, seeds: Seeds) -> tuple[FloatArray, FloatArray]:
    """The (B, 2K) best actions, and a 1 for each channel that must be searched again, with exact rates."""
    imprecise = np.zeros(len(seeds))
    shared = (link.gram, float(alpha), seeds, search.population, search.iterations)
    if isinstance(search, ParticleSwarm):
        return _run_pso(*shared, float(search.velocity_limit), imprecise)[:, 0], imprecise
    return _run_gwo(*shared, imprecise)[:, 0], imprecise
