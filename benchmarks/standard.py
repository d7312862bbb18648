"""The paper's conclusions on standard channels: `python benchmarks/standard.py SCENE.npz PICTURE.png`.

SCENE.npz is a ray-traced set from `fairbeam channels`.
"""

import sys
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fairbeam.agents import make_agent
from fairbeam.envs import FairBeamVectorEnv

EPISODES = 1000
HELD_OUT = (0.8, 1)
"""Fixed beams are fitted to the users before these."""
SEARCHES = ("gwo", "pso", "aco", "cs", "fa")


def play(agent: str, system: dict[str, Any], **changes: Any) -> dict[str, Any]:
    """The `info` of a batch of episodes, with that of its reset."""
    env = FairBeamVectorEnv(EPISODES, **{"users": 10, "power_dbm": 30, "alpha": 0} | system | changes)
    observation, origin = env.reset(seed=0)
    return origin | env.step(make_agent(agent, env).predict(observation)[0])[4]


def column(system: dict[str, Any]) -> dict[str, str]:
    """The table's cells for one kind of channel."""

    def mean(agent: str, key: str = "sum_rate", **changes: Any) -> float:
        return float(play(agent, system, **changes)[key].mean())

    searches = {name: mean(name) for name in SEARCHES}
    fixed = "strongest" if "channels" in system else "angular"
    efficiency = [mean("pso", "energy_efficiency"), mean("rzf", "energy_efficiency", rf="digital")]
    gaps = {name: [mean(name, "rate_gap", alpha=alpha) for alpha in (0, 20)] for name in ("gwo", "duality")}
    return {
        "Sum-rate of `pso`": f"{searches['pso']:.1f}",
        "of `pso-pa`": f"{mean('pso-pa'):.1f}",
        "of `rzf`": f"{mean('rzf'):.1f}",
        "of `uniform`": f"{mean('uniform'):.1f}",
        "of `rzf` with 256 chains": f"{mean('rzf', rf='digital'):.1f}",
        "of `duality` with 256 chains": f"{mean('duality', rf='digital'):.1f}",
        "of `pso` on fixed beams": f"{mean('pso', rf=fixed):.1f}",
        "Energy efficiency of `pso`, and of `rzf` with 256 chains": "{:.1f}, {:.1f}".format(*efficiency),
        "The best search, and the sum-rate of `gwo` beside it": (
            f"`{max(searches, key=searches.__getitem__)}`, {searches['gwo'] / max(searches.values()):.1%}"
        ),
        **{
            f"Rate gap of `{name}` at α = 0 and 20": "{:.1f}, {:.1f}".format(*gap)
            for name, gap in gaps.items()
        },
    }


def draw(scene: str, path: str) -> None:
    """Each user of the scene, coloured by its mean rate over the episodes that drew it."""
    record = FairBeamVectorEnv(1, channels=scene).episodes.stored.channels.record
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, alpha in zip(panels, (0, 5), strict=True):
        info = play("duality", {"channels": scene}, alpha=alpha)
        visits = np.bincount(info["users"].ravel(), minlength=len(record.positions))
        totals = np.bincount(info["users"].ravel(), info["rates"].ravel(), len(visits))
        met = visits > 0
        dots = axes.scatter(*record.positions[met, :2].T, c=totals[met] / visits[met], s=10, vmin=0, vmax=15)
        axes.plot(*record.positions[~met, :2].T, "x", color="0.5", label="No path")
        axes.plot(*record.base_stations[:, :2].T, "^", color="crimson", markersize=11, label="Base station")
        axes.set(title=f"α = {alpha}", xlabel="East (m)", aspect="equal")
    panels[0].set_ylabel("North (m)")
    panels[0].legend()
    figure.colorbar(dots, ax=panels, label="Mean rate (bps/Hz)", extend="max")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*fixed beams")
    scene, picture = sys.argv[1:]
    systems = {
        "The paper's model": {},
        "UMi": {"channels": "fairbeam:umi", "channel_part": HELD_OUT},
        "Ray-traced": {"channels": scene, "channel_part": HELD_OUT},
    }
    columns = [column(system) for system in systems.values()]
    print(f"| | {' | '.join(systems)} |\n| --- |{' ---: |' * len(systems)}")
    for name in columns[0]:
        print(f"| {name} | {' | '.join(each[name] for each in columns)} |")
    draw(scene, picture)
