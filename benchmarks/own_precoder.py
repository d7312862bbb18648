"""What it costs to have a function scored: against a plain loop, and with more episodes."""

import itertools
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from timing import NOTES, per, report, run, seconds

from fairbeam.agents import precoder
from fairbeam.experiments import train
from fairbeam.experiments.planning.plan import plan_run
from fairbeam.experiments.planning.request import read_request
from fairbeam.experiments.running.evaluation import evaluate

EPISODES = 1000


def inverse(channel):
    return np.linalg.pinv(channel)


zero_forcing = precoder(inverse, batched=True)


def plain_loop(episodes):
    """Zero-forcing's mean sum-rate on `Rayleigh`, as a script of one's own would find it."""
    rng = np.random.default_rng(0)
    total = 0.0
    for _ in range(episodes):
        channel = np.sqrt(5) * (rng.standard_normal((8, 8)) + 1j * rng.standard_normal((8, 8)))
        sent = inverse(channel)
        heard = np.abs(channel @ sent / np.linalg.norm(sent)) ** 2
        total += np.log2(1 + heard.diagonal() / (heard.sum(1) - heard.diagonal() + 1)).sum()
    return total / episodes


def scoring():
    with tempfile.TemporaryDirectory() as folder:
        seeds = itertools.count()

        def whole(seed):
            return train(agent=zero_forcing, env="Rayleigh", seed=seed, log_folder=folder)

        job = plan_run(read_request({"agent": zero_forcing, "env": "Rayleigh"}), Path(folder))
        agent = job.make_agent()
        times = seconds(
            lambda: plain_loop(EPISODES), lambda: evaluate(job, agent), lambda: whole(next(seeds)), rounds=7
        )
    loop, scored, with_baselines = (per(each, EPISODES) for each in times)
    report("A batched `@precoder`: an episode drawn, played and measured", "A NumPy loop", scored, loop)
    report("The same in `train`, with its baselines and its run folder", "A NumPy loop", with_baselines, loop)


def memory():
    def peak(episodes):
        with tempfile.TemporaryDirectory() as folder:
            tracemalloc.start()
            result = train(agent="phased", env="Subarrays", eval_episodes=episodes, log_folder=folder)
            most = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            return most / 2**20, result.episodes["actions"].nbytes / 2**20

    peak(2)
    (few, _), (many, actions) = peak(250), peak(2500)
    NOTES.append(
        f"`phased` on `Subarrays` peaks at {few:.0f} MiB with 250 episodes, and at {many / few:.2f} times that with "
        f"2,500, whose stored actions take {actions:.0f} MiB."
    )


if __name__ == "__main__":
    run(scoring, memory)
