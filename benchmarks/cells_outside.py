"""Scores local agents on systems that none trained on: `python benchmarks/cells_outside.py [EPISODES [TASK]]`."""

import functools
import sys
from typing import Any

import numpy as np

from fairbeam.agents import load_agent, make_agent
from fairbeam.common.dtypes import ComplexArray
from fairbeam.envs import FairBeamVectorEnv

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 50
TASK = sys.argv[2] if len(sys.argv) > 2 else "Cells"
RULES, POLICIES = {
    "Cells": (["uniform", "guess", "leakage"], ["ppo", "sac"]),
    "CellsMaxMin": (["uniform", "leakage", "quota"], ["backprop-local"]),
}[TASK]


def fading(
    rng: np.random.Generator, count: int, shape: tuple[int, int, int], cross_db: float, paths: int
) -> ComplexArray:
    """Rayleigh fading, or this many paths from random directions to a uniform linear array."""
    cells, users, antennas = shape
    links = (count, cells, cells * users)
    channel = rng.normal(size=(*links, 2 * (paths or antennas))).view(complex) / np.sqrt(2)
    if paths:
        phases = np.pi * np.sin(rng.uniform(-np.pi / 3, np.pi / 3, (*links, paths, 1))) * np.arange(antennas)
        channel = (channel[..., None] * np.exp(1j * phases)).sum(-2) / np.sqrt(paths)
    crossing = np.arange(cells * users) // users != np.arange(cells)[:, None]
    result: ComplexArray = channel * 10 ** (cross_db * crossing[..., None] / 20)
    return result


def system(shape: tuple[int, int, int], snr_db: float, cross_db: float = 0, paths: int = 0) -> dict[str, Any]:
    """The options for (cells, users of each, antennas)."""
    channels = functools.partial(fading, shape=shape, cross_db=cross_db, paths=paths)
    return {"channels": channels, "power_dbm": snr_db, "noise_dbm": 0}


SYSTEMS = {
    "Rayleigh, 3 × 3 on 12, 20 dB": system((3, 3, 12), 20),
    "Rayleigh, 2 × 4 on 10, 15 dB": system((2, 4, 10), 15),
    "Rayleigh, 5 × 2 on 10, 45 dB": system((5, 2, 10), 45),
    "Rayleigh, 5 × 4 on 8, −10 dB": system((5, 4, 8), -10),
    "Rayleigh, 2 × 16 on 64, 10 dB": system((2, 16, 64), 10),
    "Rayleigh, 7 × 3 on 16, 25 dB, cross links +3 dB": system((7, 3, 16), 25, 3),
    "Rayleigh, 7 × 6 on 8, 20 dB, cross links −30 dB": system((7, 6, 8), 20, -30),
    "One path, 3 × 4 on 16, 20 dB": system((3, 4, 16), 20, paths=1),
    "Two paths, 5 × 4 on 32, 15 dB, cross links −6 dB": system((5, 4, 32), 15, -6, paths=2),
    "Three paths, 4 × 5 on 8, 25 dB, cross links −10 dB": system((4, 5, 8), 25, -10, paths=3),
    "Rayleigh, 10 × 2 on 6, 30 dB, cross links −3 dB": system((10, 2, 6), 30, -3),
    "Four paths, 5 × 6 on 12, 20 dB, cross links −12 dB": system((5, 6, 12), 20, -12, paths=4),
    "Held-out UMi users, 3 × 12 on 16 fixed beams, `rf:eigen`": {"rf": "eigen", "channel_part": (0.8, 1)},
}


def scores(options: dict[str, Any]) -> list[float]:
    """Against `central`, in the order of the table's columns."""
    env = FairBeamVectorEnv(EPISODES, TASK, reward="fair_rate", **options)
    agents = [make_agent(name, env) for name in ("central", *RULES, POLICIES[0])]
    agents += [load_agent(name, env) for name in POLICIES]
    observation, _ = env.reset(seed=0)
    means = [env.evaluate(agent.predict(observation)[0][:, None]).mean() for agent in agents]
    return [each / means[0] for each in means[1:]]


if __name__ == "__main__":
    columns = [*(f"`{name}`" for name in RULES), "Untrained", *(f"`{name}`" for name in POLICIES)]
    print(f"| Channels | {' | '.join(columns)} |\n| ---{' | ---:' * len(columns)} |")
    for name, options in SYSTEMS.items():
        print(f"| {name} | {' | '.join(f'{each:.3f}' for each in scores(options))} |", flush=True)
