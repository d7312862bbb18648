"""Scores `ppo-general` on channel files: `python benchmarks/generalist.py FILE[,KEY:VALUE...]...`.

In place of a file, `CDL-A` to `CDL-E` draw that model of TR 38.901 with Sionna.
"""

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

from fairbeam.agents import load_agent, make_agent
from fairbeam.envs import FairBeamVectorEnv

EPISODES = 200
ALPHAS = (0, 1, math.inf)


def cdl(model: str) -> dict[str, Any]:
    """Options for 16 independent users of a clustered delay line, on an 8×8 panel at 10 dB."""
    from sionna.phy import config
    from sionna.phy.channel.tr38901 import CDL, PanelArray

    config.seed = 0
    user = PanelArray(1, 1, "single", "V", "omni", 3.5e9)
    station = PanelArray(8, 8, "single", "V", "38.901", 3.5e9)
    gains, _ = CDL(model, 100e-9, 3.5e9, user, station, "downlink")(EPISODES * 16, 1, 1.0)
    channels = gains.sum((-2, -1)).numpy().reshape(EPISODES, 16, 64)
    channels /= np.sqrt(np.mean(np.abs(channels) ** 2))
    return {
        "channels": channels,
        "channel_axes": "realization,user,antenna",
        "power_dbm": 40,
        "noise_dbm": 30,
    }


def scores(options: dict[str, Any], alpha: float) -> list[float]:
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
        options = cdl(path[-1]) if path.startswith("CDL-") else {"channels": path}
        options |= dict(pair.split(":") for pair in pairs)
        cells = ["{:.3f} ({:.2f})".format(*scores(options, alpha)) for alpha in ALPHAS]
        print(f"| {' '.join([Path(path).stem, *pairs])} | {' | '.join(cells)} |", flush=True)
