"""Foresees the time of a task's reference agent, which comes last in a run, and may decide in one long call."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...agents import Agent
from ...common import pace
from ...common.dtypes import Float32Array
from ...envs import TASKS, Problem
from ...mimo.lanes import LANES
from ...mimo.link import Link
from ..planning.job import Job
from .processes import one_thread

_LEAST_SAVING = 100
"""A decision is sampled only if the job's are this many times as much work."""
_ENOUGH_SECONDS = 0.1
_SHRINKS = (16, 8, 4, 2)
_FEWEST = 16
"""Users or chains. With fewer, most of the time goes to other things than products."""
_MOST_RECEIVERS = 128
"""Among several cells. There the reference adapts its effort to the size, so a smaller case says little."""


@dataclass(frozen=True)
class Sample:
    """What a decision is expected to take."""

    seconds: float
    """In a batch."""
    seconds_alone: float


def sample_reference(job: Job, chunk_size: int) -> Sample | None:
    """Time a copy of the job's agent on ever larger parts of one channel.

    None if that isn't the reference, if nobody will ask, or if no part is cheap enough.
    With every nth user and chain, a decision takes about as many steps, and each has 1/n³ of the products.
    """
    if job.agent != TASKS[job.task].reference or not pace.is_followed():
        return None
    env = job.make_env()
    problem = env.problem
    shrinks = [each for each in _shrinks(job, problem) if job.decisions * each**3 >= _LEAST_SAVING]
    if not shrinks:
        return None
    rows = problem.rows(env.reset(seed=job.seed)[0])
    agent = job.make_agent()
    batch = 1 if job.config.cells else min(LANES, chunk_size, job.eval_episodes)
    with one_thread():
        for shrink in shrinks:
            agent.problem, part = _shrunk(problem, rows, shrink)
            if shrink == shrinks[0]:
                _seconds(agent, part)  # This loads the compiled code.
            alone = _seconds(agent, part)
            together = _seconds(agent, part.repeat(batch, axis=0)) if batch > 1 else alone
            if together > _ENOUGH_SECONDS:
                break
    return Sample(seconds=shrink**3 * together / batch, seconds_alone=shrink**3 * alone)


def _shrinks(job: Job, problem: Problem) -> list[int]:
    if job.config.cells:
        return [1] if problem.receivers <= _MOST_RECEIVERS else []
    most = min(problem.users, problem.chains) / _FEWEST
    return [*(each for each in _SHRINKS if each <= most), 1]


def _shrunk(problem: Problem, rows: Float32Array, shrink: int) -> tuple[Problem, Float32Array]:
    if shrink == 1:
        return problem, rows
    channel = np.ascontiguousarray(problem.channel(rows)[:, ::shrink, ::shrink])
    _, users, chains = channel.shape
    small = dataclasses.replace(problem, users=users, chains=chains)
    return small, small.rows(small.encode(Link(channel), np.zeros((1, users)), 0))


def _seconds(agent: Agent, rows: Float32Array) -> float:
    start = pace.clock()
    agent.act(rows, agent.seeds(rows))
    return pace.clock() - start
