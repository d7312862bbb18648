"""Tune `leakage` with CMA-ES on the training users: `python benchmarks/tune_leakage.py [GENERATIONS]`.

It starts from the present defaults, and prints new ones. Each α is tuned by itself: first on the default
task, then the terms that have no say there, with fewer users and with one antenna.
"""

import dataclasses
import math
import sys
from typing import Any, cast

import cma
import numpy as np

from fairbeam.agents.solvers.cells.leakage import ALPHAS, TERMS, LeakageSettings, leakage_actions
from fairbeam.common.dtypes import ComplexArray, FloatArray
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.envs.cells.problem import CellsProblem

GENERATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
POPULATION = 16
EPISODES = 40


def scattered_links(rng: np.random.Generator, count: int) -> ComplexArray:
    """Six one-antenna links in a square, with Rayleigh fading and a path-loss exponent of 3.5."""
    stations = rng.uniform(0, 1, (count, 6, 2))
    users = stations + rng.normal(0, 0.15, stations.shape)
    distance = np.linalg.norm(stations[:, :, None] - users[:, None], axis=-1) + 0.02
    fading = rng.normal(size=(*distance.shape, 2)).view(complex) / math.sqrt(2)
    result: ComplexArray = fading * distance[..., None] ** -1.75
    return result


LINKS = {"channels": scattered_links, "rf": "digital", "power_dbm": 30, "noise_dbm": 30}
LONE = [name for name in TERMS if name.startswith("lone")]
LOAD = [name for name in TERMS if name.endswith("_load")]
STAGES: list[tuple[list[str], dict[str, Any], int]] = [
    ([name for name in TERMS if name not in LONE + LOAD], {}, GENERATIONS),
    (LOAD, {"users": 8}, GENERATIONS // 6),
    (LONE, LINKS, GENERATIONS // 4),
]


def mean_fair_rates(env: FairBeamVectorEnv, candidates: list[LeakageSettings]) -> FloatArray:
    """Each candidate's mean fair rate, on the same new episodes."""
    problem = cast(CellsProblem, env.problem)
    actions = leakage_actions(problem, problem.rows(env.reset()[0]), candidates)
    result: FloatArray = env.evaluate(actions.reshape(*actions.shape[:2], -1)).mean(0)
    return result


def tune(
    start: LeakageSettings, alpha: float, names: list[str], options: dict[str, Any], generations: int
) -> LeakageSettings:
    """The settings with these terms tuned at this α, on the task with these options."""
    env = FairBeamVectorEnv(EPISODES, "Cells", reward="fair_rate", alpha=alpha, **options)
    env.reset(seed=1)
    column = ALPHAS.index(alpha)

    def settings(point: FloatArray) -> LeakageSettings:
        terms: dict[str, Any] = {}
        for name, value in zip(names, point.round(2).tolist(), strict=True):
            old = getattr(start, name)
            terms[name] = (*old[:column], value, *old[column + 1 :])
        return dataclasses.replace(start, **terms)

    # These slopes multiply logs that range over several units.
    scales = [0.25 if name.endswith(("_level", "_edge", "_reach", "_mirror")) else 1 for name in names]
    search = cma.CMAEvolutionStrategy(
        [getattr(start, name)[column] for name in names],
        0.4,
        {"popsize": POPULATION, "CMA_stds": scales, "bounds": [-20, 20], "seed": 1, "verbose": -9},
    )
    for _ in range(generations):
        points = search.ask()
        search.tell(points, (-mean_fair_rates(env, [settings(point) for point in points])).tolist())
    result = settings(search.result.xfavorite)
    before, after = mean_fair_rates(env, [start, result])
    print(f"α = {alpha}, {len(names)} terms: fair rate from {before:.3f} to {after:.3f}", file=sys.stderr)
    return result


if __name__ == "__main__":
    tuned = LeakageSettings()
    for alpha in ALPHAS:
        for stage in STAGES:
            tuned = tune(tuned, alpha, *stage)
    for name in TERMS:
        print(f"{name} = {getattr(tuned, name)}")
