"""Tune `leakage` with CMA-ES on the training users: `python benchmarks/tune_leakage.py [GENERATIONS]`.

It starts from the present defaults, and prints new ones. The first stage has the default task alone. The later
ones tune terms that have no say there.
"""

import dataclasses
import math
import sys
from typing import Any, cast

import cma
import numpy as np

from fairbeam.agents.solvers.cells.leakage import LeakageSettings, leakage_actions
from fairbeam.common.dtypes import ComplexArray, FloatArray
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.envs.cells.problem import CellsProblem

GENERATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
POPULATION = 16
EPISODES = 48


def scattered_links(rng: np.random.Generator, count: int) -> ComplexArray:
    """Six one-antenna links in a square, with Rayleigh fading and a path-loss exponent of 3.5."""
    masts = rng.uniform(0, 1, (count, 6, 2))
    users = masts + rng.normal(0, 0.15, masts.shape)
    distance = np.linalg.norm(masts[:, :, None] - users[:, None], axis=-1) + 0.02
    fading = rng.normal(size=(*distance.shape, 2)).view(complex) / math.sqrt(2)
    result: ComplexArray = fading * distance[..., None] ** -1.75
    return result


LINKS = {"channels": scattered_links, "rf": "digital", "power_dbm": 30, "noise_dbm": 30}
NAMES = [field.name for field in dataclasses.fields(LeakageSettings) if field.name != "rounds"]
LONE = [name for name in NAMES if name.startswith("lone")]
ELSEWHERE = [name for name in NAMES if name.endswith(("_load", "_alpha")) and name not in LONE]
STAGES: list[tuple[list[str], list[dict[str, Any]], int]] = [
    ([name for name in NAMES if name not in LONE + ELSEWHERE], [{}], GENERATIONS),
    (ELSEWHERE, [{"alpha": 0}, {"alpha": 5}, {"alpha": math.inf}, {"users": 4}], GENERATIONS // 8),
    (LONE, [LINKS | {"alpha": alpha} for alpha in (0, 1, 5)], GENERATIONS // 4),
]


def log_fair_rates(env: FairBeamVectorEnv, candidates: list[LeakageSettings]) -> FloatArray:
    """The log of each candidate's mean fair rate, on the same new episodes."""
    problem = cast(CellsProblem, env.problem)
    actions = leakage_actions(problem, problem.rows(env.reset()[0]), candidates)
    result: FloatArray = np.log(env.evaluate(actions.reshape(*actions.shape[:2], -1)).mean(0))
    return result


def tune(
    start: LeakageSettings, names: list[str], tasks: list[dict[str, Any]], generations: int
) -> LeakageSettings:
    """The settings with these terms tuned for the tasks."""
    envs = [FairBeamVectorEnv(EPISODES, "Cells", reward="fair_rate", **options) for options in tasks]
    for env in envs:
        env.reset(seed=1)

    def settings(point: FloatArray) -> LeakageSettings:
        values: dict[str, Any] = dict(zip(names, point.round(3).tolist(), strict=True))
        return dataclasses.replace(start, **values)

    # These slopes multiply logs that range over several units.
    scales = [0.25 if name.endswith(("_level", "_edge", "_reach", "_mirror")) else 1 for name in names]
    bounds = [[1 if name == "most_alpha" else -20 for name in names], 20]
    options = {"popsize": POPULATION, "CMA_stds": scales, "bounds": bounds, "seed": 1, "verbose": -9}
    search = cma.CMAEvolutionStrategy([getattr(start, name) for name in names], 0.4, options)
    for generation in range(generations):
        points = search.ask()
        values = np.mean([log_fair_rates(env, [settings(point) for point in points]) for env in envs], axis=0)
        search.tell(points, (-values).tolist())
        if generation % 25 == 0:
            print(f"generation {generation}: fair rate {math.exp(values.mean()):.3f}", file=sys.stderr)
    return settings(search.result.xfavorite)


if __name__ == "__main__":
    tuned = LeakageSettings()
    for stage in STAGES:
        tuned = tune(tuned, *stage)
    for name in NAMES:
        print(f"{name} = {getattr(tuned, name)}")
