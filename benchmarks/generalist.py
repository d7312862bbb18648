"""Scores `ppo-general` on channel files: `python benchmarks/generalist.py FILE[,KEY:VALUE...]...`."""

import math
import sys
from pathlib import Path

from fairbeam.agents import load_agent, make_agent
from fairbeam.envs import FairBeamVectorEnv

EPISODES = 200
ALPHAS = (0, 1, math.inf)


def scores(options: dict[str, str], alpha: float) -> list[float]:
    """Of the trained and the untrained network."""
    env = FairBeamVectorEnv(EPISODES, alpha=alpha, **options)
    fair_rates = []
    for agent in (make_agent("duality", env), load_agent("ppo-general", env), make_agent("ppo-general", env)):
        observation, _ = env.reset(seed=0)
        fair_rates.append(env.step(agent.predict(observation)[0])[4]["fair_rate"].mean())
    return [each / fair_rates[0] for each in fair_rates[1:]]


if __name__ == "__main__":
    print("| Channels | α = 0 | α = 1 | α = ∞ |\n| --- | ---: | ---: | ---: |")
    for word in sys.argv[1:]:
        path, *pairs = word.split(",")
        options = {"channels": path} | dict(pair.split(":") for pair in pairs)
        cells = ["{:.3f} ({:.2f})".format(*scores(options, alpha)) for alpha in ALPHAS]
        print(f"| {' '.join([Path(path).stem, *pairs])} | {' | '.join(cells)} |", flush=True)
