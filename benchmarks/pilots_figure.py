"""The fair rate against the measurements for each user, and one episode: `python benchmarks/pilots_figure.py FOLDER`.

It needs the study of `leaderboard_pilots.yaml`, and scores the designs that take no pilots on the same episodes.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.image import imsave

from fairbeam.agents import load_agent
from fairbeam.agents.styles import STYLES
from fairbeam.channels.shipped import HELD_OUT_PART
from fairbeam.envs import FairBeamEnv
from fairbeam.experiments import compare, load_results

STUDY = "runs/leaderboard-pilots"
CURVES = {
    "backprop": "backprop, learned",
    "adaptive": "adaptive",
    "lmmse": "lmmse",
    "sweep": "sweep",
    "ppo-stock": "ppo-stock, learned with 32",
}
WITHOUT_NOISE = {
    "The best 16 of 256 grid beams, exact CSI": ("duality", "selected", 256, "s"),
    "Full knowledge, with joint's beams": ("joint", "free", 256, "D"),
    "16 fixed beams as in the paper, exact CSI": ("duality", "strongest", 16, "o"),
}
"""The agent, the RF stage, the measurements and the marker."""


def draw_rates(path: Path) -> None:
    """Each point is a mean over the same episodes."""
    frame = load_results(STUDY).frame
    rates = frame.pivot_table("fair_rate", "pilot_slots", "agent")
    digital, chains = rates["digital"].mean(), FairBeamEnv("Pilots").problem.chains
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.add_subplot(xlabel="Measurements for each user", ylabel="Fair rate (bps/Hz)", xscale="log")
    axes.axhline(digital, color="black", linestyle=":", label="Full knowledge, fully digital")
    for name, label in CURVES.items():
        colour, marker, dash = STYLES[name]
        axes.plot(chains * rates.index, rates[name], color=colour, marker=marker, linestyle=dash, label=label)
    for label, (agent, rf, count, marker) in WITHOUT_NOISE.items():
        study = compare(
            [agent], ["Hybrid"], env_kwargs={"rf": rf}, seeds=frame.seed.nunique(), log_folder=f"{STUDY}-{rf}"
        )
        rate = study.frame.fair_rate.mean()
        print(f"{agent} with rf={rf}: {rate:.2f} bps/Hz, {rate / digital:.3f}")
        axes.plot(count, rate, f"k{marker}", markerfacecolor="none", markersize=8, label=label)
    ticks = [*(chains * rates.index), 128, 256]
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    shares = axes.secondary_yaxis("right", (lambda rate: rate / digital, lambda share: share * digital))
    shares.set_ylabel("Score")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize=9)
    figure.savefig(path, dpi=120)


def draw_episode(path: Path) -> None:
    """`backprop` on held-out users."""
    env = FairBeamEnv("Pilots", render_mode="rgb_array", channel_part=HELD_OUT_PART)
    agent, observation = load_agent("backprop", env), env.reset(seed=0)[0]
    for _ in range(env.problem.horizon):
        observation = env.step(agent.predict(observation)[0])[0]
    imsave(path, env.render())


if __name__ == "__main__":
    draw_rates(Path(sys.argv[1]) / "pilots.png")
    draw_episode(Path(sys.argv[1]) / "pilots_episode.png")
