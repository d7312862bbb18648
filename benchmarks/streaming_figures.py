"""The pictures of `Streaming`: `python benchmarks/streaming_figures.py FOLDER`.

It needs the studies of `streaming_loads.yaml` and `streaming_discount.yaml`.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imsave
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from fairbeam.agents import AGENTS, load_agent
from fairbeam.agents.styles import STYLES
from fairbeam.envs import FairBeamEnv
from fairbeam.experiments import load_results

RULES = {
    "ppo": "ppo, pretrained",
    "admission": "admission",
    "guess": "guess",
    "earliest-deadline-tuned": "earliest-deadline, tuned",
    "max-weight": "max-weight",
}
RECIPE = AGENTS["ppo"].default_hyperparams("Streaming")
DISCOUNTS = {"ppo": (RECIPE["gamma"], STYLES["ppo"][0]), "ppo-discount-0": (0, "tab:gray")}


def draw_loads(axes: Axes) -> None:
    """Each point is a mean over the same episodes."""
    rates = load_results("runs/streaming-loads").frame.pivot_table("fair_rate", "load", "agent")
    for name, label in RULES.items():
        colour, marker, dash = STYLES[name.removesuffix("-tuned")]
        axes.plot(rates.index, rates[name], color=colour, marker=marker, linestyle=dash, label=label)
    axes.set(
        xlabel="Load (bps/Hz for each user)", ylabel="Fair rate (bps/Hz)", ylim=(0, None), xticks=rates.index
    )


def draw_learning(axes: Axes) -> None:
    """A line for each seed.

    TensorBoard counts evaluations, which grow evenly with the steps. Its last point is of the scored episodes.
    """
    axes.axhline(1, color="black", linestyle=":", label="admission")
    for name, (discount, colour) in DISCOUNTS.items():
        logs = sorted(Path("runs/streaming-discount").glob(f"**/{name}/**/events.out.*"))
        for number, log in enumerate(logs):
            points = EventAccumulator(str(log)).Reload().Scalars("Score")[:-1]
            spent, scores = np.array([(point.step, point.value) for point in points]).T
            steps = (spent - spent[0]) / (spent[-1] - spent[0]) * RECIPE["n_timesteps"]
            label = None if number else f"ppo, discount {discount:g}"
            axes.plot(steps / 1000, scores, color=colour, label=label)
    axes.set(xlabel="Training steps (thousands)", ylabel="Score on validation episodes")


def draw_episode(path: Path) -> None:
    """The pretrained `ppo`, a few slots before the end."""
    env = FairBeamEnv("Streaming", render_mode="rgb_array")
    agent, observation = load_agent("ppo", env), env.reset(seed=0)[0]
    for _ in range(env.problem.horizon - 12):
        observation = env.step(agent.predict(observation)[0])[0]
    imsave(path, env.render())


def main(folder: Path) -> None:
    """Write the three pictures."""
    for name, draw in {"loads": draw_loads, "learning": draw_learning}.items():
        figure = Figure(figsize=(7, 4.2), layout="constrained")
        axes = figure.add_subplot()
        draw(axes)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=9)
        figure.savefig(folder / f"streaming_{name}.png", dpi=120)
    draw_episode(folder / "streaming_episode.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
