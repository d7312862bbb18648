"""The one loop that scores every agent.

Episodes come in chunks whose size and seeds depend on the task and the seed alone. So every agent meets
the same channels, with any number of workers.
"""

import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents import Agent, load_agent
from ...agents.solvers.searches import SearchAgent
from ...envs import FairBeamVectorEnv
from ...mimo.precoder import split_action
from ..planning.job import Job
from .processes import one_thread, ordered_map

EVALUATION = 3
"""The stream of a seed that scored channels come from. Training and validation have others."""

METRICS = ("sum_rate", "min_rate", "fair_rate", "utility", "jain", "rate_gap", "energy_efficiency")
_CHUNK, _CHUNK_ENTRIES, _CURVE_POINTS = 250, 2**21, 51
Columns = dict[str, NDArray[Any]]


@dataclass
class Outcome:
    """Episodes that an agent has played."""

    episodes: Columns = field(default_factory=dict)
    """A row for each episode."""
    curve: Columns = field(default_factory=dict)
    """The reward and each metric, summed over the episodes, at each of the agent's milestones."""
    evaluations: int = 0
    seconds: float = 0.0


def milestones(agent: Agent) -> list[int]:
    """The evaluations per decision at which a search's best so far is scored. Empty for other agents."""
    spent = agent.milestones if isinstance(agent, SearchAgent) else []
    return [
        spent[i]
        for i in np.unique(np.linspace(0, len(spent) - 1, _CURVE_POINTS).round().astype(int))
        if spent
    ]


class Player:
    """Plays chunks of a job's episodes."""

    def __init__(self, job: Job, agent: Agent, precoders: bool) -> None:
        self._job, self._agent, self._precoders = job, agent, precoders
        self._milestones = milestones(agent)
        self._env = job.make_env()
        config = self._env.config
        entries = math.prod(config.antennas) * max(config.users, config.groups * config.paths // 2)
        self.size = min(_CHUNK, max(1, _CHUNK_ENTRIES // max(entries, config.users**2)))
        self.chunks = range(-(-job.eval_episodes // self.size))
        self._warm = False

    def play(self, chunk: int) -> Outcome:
        """One chunk. A search's earlier milestones each get a copy of its episodes."""
        agent, first = self._agent, chunk * self.size
        count = min(self.size, self._job.eval_episodes - first)
        seed = int(np.random.default_rng([self._job.seed, EVALUATION, chunk]).integers(2**62))
        stored = self._env.cell.stored
        options = {"index": np.arange(first, first + count) % len(stored.rows)} if stored else None
        envs = [self._env.resized(count) for _ in self._milestones or [0]]
        observation, origin = [env.reset(seed=seed, options=options) for env in envs][-1]
        if not self._warm and ":" not in agent.name:  # Loading compiled code is no part of a decision.
            self._warm = self._decide(observation[:1]) is not None
        outcome, spent = Outcome(), agent.evaluations
        rewards, taken = np.zeros((len(envs), count)), []
        for _ in range(agent.problem.horizon):
            start = time.perf_counter()
            actions = self._decide(observation)
            outcome.seconds += time.perf_counter() - start
            taken.append(actions[-1])
            if self._precoders:
                outcome.episodes = self._export(envs[-1], actions[-1])
            steps = [env.step(action) for env, action in zip(envs, actions, strict=True)]
            observation, rewards = steps[-1][0], rewards + [step[1] for step in steps]
        info, outcome.evaluations = steps[-1][4], agent.evaluations - spent
        outcome.curve = {key: np.array([step[4][key].sum() for step in steps]) for key in METRICS}
        outcome.curve["reward"] = rewards.sum(1)
        columns: Columns = {
            "rates": info.get("average_rates", info["rates"]),
            "actions": taken[0] if len(taken) == 1 else np.stack(taken, axis=1),
            **{key: info[key] for key in METRICS},
            **{key: origin[key] for key in ("index", "users") if key in origin},
        }
        outcome.episodes |= columns
        return outcome

    def _decide(self, observation: NDArray[np.float32]) -> NDArray[np.float32]:
        agent = self._agent
        if isinstance(agent, SearchAgent):
            rows = agent.problem.rows(observation)
            return agent.trace(rows, agent.seeds(rows), self._milestones).astype(np.float32)
        return agent.predict(observation)[0][None]

    @staticmethod
    def _export(env: FairBeamVectorEnv, actions: NDArray[np.float32]) -> Columns:
        beams, baseband = env.precoder(actions)
        power, beta = (env.config.power_w * half for half in split_action(actions.astype(np.float64)))
        return {"F" if beams.ndim == 3 else "shared_F": beams, "B": baseband, "p": power, "beta": beta}


def _saved_player(job: Job, saved: Path, precoders: bool) -> Callable[[int], Outcome]:
    return Player(job, load_agent(saved, job.make_env()), precoders).play


def evaluate(
    job: Job,
    agent: Agent,
    advanced: Callable[[int], object] = lambda count: None,
    workers: tuple[int, Path] | None = None,
    precoders: bool = False,
) -> Outcome:
    """Play the job's episodes. `workers` is a number of processes and the folder where the agent is saved."""
    player = Player(job, agent, precoders)
    parts: Iterator[Outcome] = map(player.play, player.chunks)
    if workers and min(workers[0], len(player.chunks)) > 1:
        parts = ordered_map(
            functools.partial(_saved_player, job, workers[1], precoders), player.chunks, workers[0]
        )
    with one_thread():
        return _join(parts, job.eval_episodes, advanced)


def _join(parts: Iterable[Outcome], episodes: int, advanced: Callable[[int], object]) -> Outcome:
    whole, start = Outcome(), 0
    for part in parts:
        count = len(part.episodes["rates"])
        if "shared_F" in part.episodes:
            whole.episodes["F"] = part.episodes.pop("shared_F")
        for key, column in part.episodes.items():
            if start == 0:
                whole.episodes[key] = np.empty((episodes, *column.shape[1:]), column.dtype)
            whole.episodes[key][start : start + count] = column
        whole.curve = {key: whole.curve.get(key, 0) + sums for key, sums in part.curve.items()}
        whole.evaluations += part.evaluations
        whole.seconds += part.seconds
        start += count
        advanced(count)
    return whole
