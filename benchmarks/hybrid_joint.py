"""The speed of `joint`, on one core: `python benchmarks/hybrid_joint.py [SECTION...]`."""

import functools
import math
import statistics

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from timing import NOTES, micro, per, report, run, seconds

from fairbeam.agents.solvers.duality import best_beta
from fairbeam.agents.solvers.hybrid.annealing import anneal
from fairbeam.common.dtypes import ComplexArray
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.mimo import Link, fair_rate
from fairbeam.mimo.analog.altmin import altmin
from fairbeam.mimo.duality import dual_powers
from fairbeam.mimo.hardware import Hardware

EPISODES = 100
NOISE = 0.4
_ADAM = {30: (0.6, 0.003), 100: (0.3, 0.003), 400: (0.4, 0.003)}
"""For each number of steps, the learning rate and the last weight of the penalty that scored best in a grid."""


def channels(count: int, task: str, **options: object) -> tuple[ComplexArray, Hardware]:
    """A task's (count, K, M) channels, and its hardware."""
    env = FairBeamVectorEnv(count, task, **options)
    return env.problem.channel(env.problem.rows(env.reset(seed=0)[0])), env.problem.hardware


def mean_fair_rate(effective: ComplexArray) -> float:
    """At α = 1, with `duality` on these effective channels."""
    link = Link(effective)
    beta = best_beta(link, 1.0)[0]
    return float(fair_rate(link.rates(np.hstack([dual_powers(link, beta), beta])[:, None]), 1.0).mean())


def adam(
    channel: ComplexArray, hardware: Hardware, start: ComplexArray, steps: int, rate: float, penalty: float
) -> ComplexArray:
    """The rival: Adam on the phases and log β of a whole batch, through the uplink rates in single precision.

    It multiplies only the wired entries of F. A growing penalty draws the phases to those that exist.
    """
    count, users, _ = channel.shape
    blocks = channel.reshape(count, users, hardware.chains, -1).transpose(0, 2, 3, 1)
    wired = torch.tensor(np.ascontiguousarray(blocks / math.sqrt(blocks.shape[2])), dtype=torch.complex64)
    phases = torch.tensor(hardware.phases(start), dtype=torch.float32, requires_grad=True)
    log_beta, identity = torch.zeros(count, 1, users, requires_grad=True), torch.eye(users)
    optimizer = torch.optim.Adam([phases, log_beta], lr=rate, fused=True)
    for step in range(steps):
        entries = torch.complex(phases.cos(), phases.sin()).view(count, hardware.chains, 1, -1)
        scaled = (entries @ wired)[:, :, 0] * log_beta.softmax(-1).sqrt()
        errors = torch.linalg.inv(identity + scaled.mH @ scaled).diagonal(0, 1, 2).real
        on_grid = (2**hardware.phase_bits * phases).cos().sum()
        loss = -(-errors.log()).log().sum() - penalty * (step / steps) ** 2 * on_grid
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return hardware.beams(hardware.rounded(phases.detach().double().numpy()))


def autograd() -> None:
    """On Subarrays, the fewest iterations that reach the score of so many steps of Adam, from the same start."""
    channel, hardware = channels(EPISODES, "Subarrays")
    begin = functools.partial(altmin, channel, hardware)
    start, digital = begin(), mean_fair_rate(channel)
    works, rows = [begin], []
    for steps, settings in _ADAM.items():
        theirs = functools.partial(adam, channel, hardware, start, steps, *settings)
        goal = mean_fair_rate(channel @ theirs())
        for iterations in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 50, 100, 200):
            ours = functools.partial(anneal, channel, hardware, 1.0, start, iterations, NOISE)
            if (reached := mean_fair_rate(channel @ ours()[0])) >= goal:
                break
        works += [ours, theirs]
        rows.append(
            (
                f"`joint`'s ascent on Subarrays, {iterations} iterations to {reached / digital:.4f}",
                f"batched Adam, {steps} steps to {goal / digital:.4f}",
            )
        )
    # The machine's speed drifts, so rows can be compared only if they are timed in the same rounds.
    starting, *times = (per(each, EPISODES) for each in seconds(*works, rounds=9, warm=False))
    for steps, names, *pair in zip(_ADAM, rows, times[::2], times[1::2], strict=True):
        report(*names, *pair)
        whole = [statistics.median(each) + statistics.median(starting) for each in pair]
        NOTES.append(
            f"With the {micro(starting)} of `altmin`'s start added to both, `joint` is "
            f"{whole[1] / whole[0]:.1f} times as fast as {steps} steps of Adam."
        )


def antennas() -> None:
    """Ten iterations at 1,024 antennas and at 256."""
    for connection in ("full", "subarrays"):
        works = []
        for shape in (16, 16), (32, 32):
            options = {"antennas": shape, "connection": connection, "phase_bits": 2}
            channel, hardware = channels(4, "Fair", rf="free", chains=16, **options)
            start = altmin(channel, hardware)
            works.append(functools.partial(anneal, channel, hardware, 1.0, start, 10, NOISE))
        small, large = (per(each, 4 * 10) for each in seconds(*works, rounds=5))
        growth = statistics.median(b / a for a, b in zip(small, large, strict=True))
        NOTES.append(
            f"`joint`, {connection}, from 256 to 1,024 antennas: {micro(small)} to {micro(large)} an iteration, "
            f"{growth:.1f} times."
        )


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1):
        run(autograd, antennas)
