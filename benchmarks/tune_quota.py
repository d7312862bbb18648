"""Tune `quota` with CMA-ES on the training users: `python benchmarks/tune_quota.py [GENERATIONS]`.

It starts from the present defaults, and prints new ones. It tunes on `CellsMaxMin` first. The slopes in the load have
no say there, so they follow, with fewer users.
"""

import sys
from typing import Any, cast

import cma
import numpy as np

from fairbeam.agents.solvers.cells.quota import TERMS, QuotaSettings, quota_actions
from fairbeam.common.dtypes import FloatArray, IntArray
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.envs.cells.problem import CellsProblem

GENERATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 300
EPISODES = 96
AVERAGED = 20
"""The result is the mean of the last generations' centres, as each has seen other episodes."""

DEFAULTS = [np.atleast_1d(getattr(QuotaSettings(), name)) for name in TERMS]
ENDS = np.cumsum([len(each) for each in DEFAULTS])
BY_LOAD = np.array([end - 1 for end, each in zip(ENDS, DEFAULTS, strict=True) if len(each) > 1])


def settings(point: FloatArray) -> QuotaSettings:
    """The settings that have these numbers, in the order of their terms."""
    parts = (part.round(2).tolist() for part in np.split(point, ENDS[:-1]))
    terms: dict[str, Any] = {
        name: tuple(part) if len(part) > 1 else part[0] for name, part in zip(TERMS, parts, strict=True)
    }
    return QuotaSettings(**terms)


def tune(start: FloatArray, free: IntArray, step: float, generations: int, **options: Any) -> FloatArray:
    """The numbers, with those at the places `free` tuned on the task with these options."""
    env = FairBeamVectorEnv(EPISODES, "CellsMaxMin", **options)
    env.reset(seed=1)
    problem = cast(CellsProblem, env.problem)

    def whole(values: Any) -> FloatArray:
        point = start.copy()
        point[free] = values
        return point

    def lowest_rates(points: list[FloatArray]) -> FloatArray:
        actions = quota_actions(problem, problem.rows(env.reset()[0]), [settings(each) for each in points])
        result: FloatArray = env.evaluate(actions.reshape(EPISODES, len(points), -1)).mean(0)
        return result

    search = cma.CMAEvolutionStrategy(start[free], step, {"popsize": 16, "seed": 1, "verbose": -9})
    centres = []
    for _ in range(generations):
        asked = search.ask()
        search.tell(asked, (-lowest_rates([whole(each) for each in asked])).tolist())
        centres.append(search.result.xfavorite)
    tuned = whole(np.mean(centres[-AVERAGED:], axis=0))
    before, after = lowest_rates([start, tuned])
    print(f"{len(free)} numbers: lowest rate from {before:.3f} to {after:.3f}", file=sys.stderr)
    return tuned


if __name__ == "__main__":
    numbers = np.concatenate(DEFAULTS, dtype=float)
    numbers = tune(numbers, np.setdiff1d(range(len(numbers)), BY_LOAD), 0.15, GENERATIONS)
    numbers = tune(numbers, BY_LOAD, 1, max(1, GENERATIONS // 6), users=8)
    for name in TERMS:
        print(f"{name} = {getattr(settings(numbers), name)}")
