"""Tune `admission` with CMA-ES: `python benchmarks/tune_admission.py [GENERATIONS]`.

It starts from the present defaults, and prints new ones. Its episodes follow plain seeds, from which no study draws
its own. Half of them have the task's options, and the others another load or another number of users.
"""

import dataclasses
import sys
from typing import Any

import cma
import numpy as np

from fairbeam.agents import make_agent
from fairbeam.agents.solvers.streaming.admission import AdmissionSettings
from fairbeam.common.dtypes import FloatArray
from fairbeam.envs import FairBeamVectorEnv

GENERATIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 60
EPISODES = 32
AVERAGED = 15
"""The result is the mean of the last generations' centres, as each has seen other episodes."""
OTHERS = [{"load": 1.5}, {"users": 32}, {"load": 2.5}, {"users": 16}]
STEPS = {
    "priority": (0.3, 0.3, 0.3, 0.06, 0.1),
    "cost": (0.2, 0.2),
    "weight": (0.3, 0.3, 0.3, 0.04, 0.08),
    "slack": (0.06, 0.015),
    "foresight": (0.2, 0.06),
    "hopeless": (0.3,),
}
DEFAULTS = dataclasses.asdict(AdmissionSettings())
START = np.hstack([DEFAULTS[name] for name in STEPS])
SCALE = np.hstack(list(STEPS.values()))


def hyperparams(point: FloatArray) -> dict[str, Any]:
    """Those that lie this many steps from the defaults."""
    parts = np.split((START + SCALE * point).round(3), np.cumsum([len(each) for each in STEPS.values()])[:-1])
    return {
        name: tuple(part.tolist()) if len(part) > 1 else part.item()
        for name, part in zip(STEPS, parts, strict=True)
    }


def fair_rate(env: FairBeamVectorEnv, seed: int, point: FloatArray) -> float:
    """The mean over the episodes of this seed."""
    agent = make_agent("admission", env, **hyperparams(point))
    observation, _ = env.reset(seed=seed)
    for _ in range(env.problem.horizon):
        observation, *_, info = env.step(agent.predict(observation)[0])
    return float(info["fair_rate"].mean())


def main() -> None:
    """Print the terms, and the fair rate on further episodes before and after."""
    strategy = cma.CMAEvolutionStrategy(np.zeros(len(START)), 1.0, {"seed": 1, "verbose": -9})
    centres = []
    for generation in range(GENERATIONS):
        options = OTHERS[generation // 2 % len(OTHERS)] if generation % 2 else {}
        env = FairBeamVectorEnv(EPISODES, "Streaming", **options)
        points = strategy.ask()
        strategy.tell(points, [-fair_rate(env, generation, point) for point in points])
        centres.append(strategy.mean.copy())
    tuned = np.mean(centres[-AVERAGED:], axis=0)
    env = FairBeamVectorEnv(8 * EPISODES, "Streaming")
    print(hyperparams(tuned))
    print(*(f"{fair_rate(env, GENERATIONS, point):.4f}" for point in (0 * tuned, tuned)), sep=" -> ")


if __name__ == "__main__":
    main()
