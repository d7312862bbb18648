"""The speed of several cells, on one core: `make bench`, or `python benchmarks/cells.py [SECTION...]`."""

import functools
import math
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from timing import NOTES, micro, per, report, run, seconds

from fairbeam.agents import load_agent, make_agent
from fairbeam.envs import FairBeamEnv, FairBeamVectorEnv
from fairbeam.mimo.cells import local_order

TRAIN = [sys.executable, str(Path(__file__).parents[1] / "train.py")]


class BatchedNumpy:
    """The rewards of many candidates at once, as the equations stand, with an N×N solve for each cell."""

    def __init__(self, channel: Any) -> None:
        self.cells, self.everyone, self.chains = channel.shape
        self.users = self.everyone // self.cells
        self.channel = channel[:, None]
        self.adjoint = np.ascontiguousarray(self.channel.conj().mT)
        self.rows = np.argsort(local_order(self.cells, self.users))[:, None]

    def sums(self, beta: Any) -> Any:
        """Σ_j β_j h_j* h_jᵀ, (C, S, N, N)."""
        return (self.adjoint * beta[..., None, :]) @ self.channel

    def __call__(self, actions: Any) -> Any:
        by_cell = actions.reshape(len(actions), self.cells, -1).swapaxes(0, 1)
        power, beta = by_cell[..., : self.users], by_cell[..., self.users :]
        power = power / np.maximum(power.sum(-1, keepdims=True), 1)
        columns = np.linalg.solve(self.sums(beta) + np.eye(self.chains), self.adjoint[..., : self.users])
        power = power / (columns.real**2 + columns.imag**2).sum(-2)
        received = self.channel @ columns
        gains = received.real**2 + received.imag**2
        signal = (gains.diagonal(0, -2, -1) * power).swapaxes(0, 1).reshape(len(actions), -1)
        total = np.take_along_axis((gains @ power[..., None])[..., 0], self.rows, -1).sum(0)
        return np.log(np.log2(1 + signal / (1 + total - signal))).sum(-1)


class TabledNumpy(BatchedNumpy):
    """With the kernel's table of each user's term, made beforehand, so the sums are one real matrix product."""

    def __init__(self, channel: Any) -> None:
        super().__init__(channel)
        outer = channel.conj()[..., None] * channel[..., None, :]
        self.terms = outer.reshape(self.cells, self.everyone, -1).view(float)

    def sums(self, beta: Any) -> Any:
        return (beta @ self.terms).view(complex).reshape(self.cells, -1, self.chains, self.chains)


def evaluate() -> None:
    """100 candidates on one channel."""
    env = FairBeamEnv("Cells")
    channel = env.problem.channel(env.problem.rows(env.reset(seed=0)[0]))[0]
    actions = np.random.default_rng(0).random((100, env.problem.action_size))
    works = [
        functools.partial(each, actions)
        for each in (env.evaluate, BatchedNumpy(channel), TabledNumpy(channel))
    ]
    for work in works[1:]:
        np.testing.assert_allclose(work(), works[0](), rtol=1e-4, atol=1e-3)
    ours, plain, tabled = seconds(*works)
    report("`evaluate`, 100 candidates, `Cells`", "batched NumPy", ours, plain)
    report("`evaluate`, 100 candidates, `Cells`", "the same with the kernel's table", ours, tabled)


def policy() -> None:
    """The pretrained policy beside the reference."""
    env = FairBeamVectorEnv(64, "Cells")
    observation = env.reset(seed=0)[0]
    ppo, central = load_agent("ppo", env), make_agent("central", env)
    ours, theirs, alone, theirs_alone = seconds(
        functools.partial(ppo.predict, observation),
        functools.partial(central.predict, observation[:4]),
        functools.partial(ppo.predict, observation[0]),
        functools.partial(central.predict, observation[0]),
        rounds=5,
    )
    report("A ppo decision in a batch, `Cells`", "central", per(ours, 64), per(theirs, 4))
    report("A ppo decision alone, `Cells`", "central", alone, theirs_alone)


def growth() -> None:
    """A reset and a step with 12 users a cell and 16 of 256 beams, on a set of Rayleigh channels."""
    counts = (3, 10, 30)
    works = [functools.partial(_episode, _rayleigh_env(cells)) for cells in counts]
    times = seconds(*works)
    peaks = [_peak_bytes(work) for work in works]
    for cells, own, peak in zip(counts, times, peaks, strict=True):
        NOTES.append(f"{cells} cells: a reset and a step take {micro(own)} and {peak / 2**20:.2f} MiB.")
    scale = math.log(counts[-1] / counts[0])
    slowing = statistics.median(many / few for few, many in zip(times[0], times[-1], strict=True))
    NOTES.append(
        f"From {counts[0]} to {counts[-1]} cells, time grows as C^{math.log(slowing) / scale:.2f} and memory as "
        f"C^{math.log(peaks[-1] / peaks[0]) / scale:.2f}."
    )


def _rayleigh_env(cells: int) -> FairBeamEnv:
    channels = (
        np.random.default_rng(0).standard_normal((cells, 12 * cells, 512), np.float32).view(np.complex64)
    )
    return FairBeamEnv(
        "Cells", channels=channels, channel_axes="cell,user,antenna", rf="selected", noise_dbm=20
    )


def _episode(env: FairBeamEnv) -> None:
    env.reset()
    env.step(np.ones(env.problem.action_size))


def _peak_bytes(work: Any) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def command() -> None:
    """A whole run, with its baselines."""
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        words = ["--agent", "gwo", "--env", "Cells", "--log-folder", scratch]
        subprocess.run([*TRAIN, *words], check=True, capture_output=True)
        spent = time.perf_counter() - start
    NOTES.append(f"`train.py --agent gwo --env Cells` takes {spent:.0f} s.")


if __name__ == "__main__":
    threadpool_limits(1)
    run(evaluate, policy, growth, command)
