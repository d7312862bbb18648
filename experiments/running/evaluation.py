"""The one loop that scores every agent.

Episodes come in chunks whose size and seeds depend on the task and the seed alone. So every agent meets
the same channels, with any number of workers.
"""

import functools
import math
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...agents import Agent, load_agent
from ...common.dtypes import ComplexArray, Float32Array
from ...common.errors import InputError
from ...envs import FairBeamVectorEnv
from ...envs.config import FULLY_DIGITAL
from ...envs.episodes import Columns
from ..planning.job import Job
from .processes import one_thread, ordered_map
from .summary import METRICS

_CHUNK = 250
_CHUNK_ENTRIES = 2**21
_CURVE_POINTS = 51


@dataclass
class Outcome:
    """Episodes that an agent has played."""

    episodes: Columns = field(default_factory=dict)
    """A row for each episode."""
    curve: Columns = field(default_factory=dict)
    """The reward and each metric, summed over the episodes, at each of the agent's milestones."""
    exports: Columns = field(default_factory=dict)
    """What the task exports of each episode, if that was asked for."""
    shared_exports: Columns = field(default_factory=dict)
    decisions: int = 0
    evaluations: int = 0
    seconds: float = 0.0


def milestones(agent: Agent) -> list[int]:
    """The evaluations per decision at which a search's best so far is scored. Empty for other agents."""
    if not agent.milestones:
        return []
    places = np.linspace(0, len(agent.milestones) - 1, _CURVE_POINTS).round().astype(int)
    return [agent.milestones[place] for place in np.unique(places)]


def _chunk_size(env: FairBeamVectorEnv) -> int:
    return min(_CHUNK, max(1, _CHUNK_ENTRIES // env.episodes.entries))


def _chunks(job: Job, env: FairBeamVectorEnv) -> range:
    return range(math.ceil(job.eval_episodes / _chunk_size(env)))


def _start(job: Job, env: FairBeamVectorEnv, chunk: int) -> tuple[FairBeamVectorEnv, Float32Array]:
    """A copy of the environment with this chunk's episodes, and their first observations."""
    first = chunk * _chunk_size(env)
    count = min(_chunk_size(env), job.eval_episodes - first)
    seed = int(np.random.default_rng([job.seed, job.stream, chunk]).integers(2**62))
    stored = env.episodes.stored
    options = {"index": np.arange(first, first + count) % len(stored.rows)} if stored else None
    env = env.resized(count)
    return env, env.reset(seed=seed, options=options)[0]


def scored_channels(job: Job) -> ComplexArray:
    """The true channels at the antennas when the job's episodes start, drawn again from its seed."""
    env = FairBeamVectorEnv(1, job.task, **job.config.options() | FULLY_DIGITAL)
    if env.episodes.stored and env.episodes.stored.channels.digest != job.channels_sha256:
        raise InputError(f"{job.config.channels} has changed since that run")
    return np.concatenate(
        [_start(job, env, chunk)[0].episodes.antenna_channels() for chunk in _chunks(job, env)]
    )


class Player:
    """Plays chunks of a job's episodes."""

    def __init__(self, job: Job, agent: Agent, export: bool) -> None:
        self._job = job
        self._agent = agent
        self._export = export
        self._milestones = milestones(agent)
        self._env = job.make_env()
        self._env.episodes.checks.ignore_rewards()
        self.chunks = _chunks(job, self._env)
        # An outside agent may keep state, so it gets no decision that isn't scored.
        self._compiles = agent.traits.built_in

    def play(self, chunk: int) -> Outcome:
        """Reset, then decide and step until the end. A search's earlier milestones each get a copy of the episodes."""
        # An environment for each milestone, all with the same channels
        started = [_start(self._job, self._env, chunk) for _ in self._milestones or [0]]
        envs = [env for env, _ in started]
        observation = started[-1][1]
        if self._compiles:  # Loading the compiled code is no part of a decision's time.
            self._decide(observation[:1], None, first=True)
            self._compiles = False
        outcome = Outcome()
        spent_before = self._agent.evaluations
        rewards = np.zeros(len(envs))
        taken: list[Float32Array] = []
        state = None
        while not envs[-1].episodes.done:
            start = time.perf_counter()
            actions, state = self._decide(observation, state, first=not taken)
            outcome.seconds += time.perf_counter() - start
            taken.append(actions[-1])
            steps = [env.step(action) for env, action in zip(envs, actions, strict=True)]
            observation = steps[-1][0]
            rewards += [step[1].sum() for step in steps]
        infos = [step[4] for step in steps]
        outcome.decisions = len(taken) * len(observation) // self._env.problem.steps_per_decision
        outcome.evaluations = self._agent.evaluations - spent_before
        outcome.curve = {key: np.array([info[key].sum() for info in infos]) for key in METRICS}
        outcome.curve["reward"] = rewards
        outcome.episodes = {
            "rates": infos[-1].get("average_rates", infos[-1]["rates"]),
            "actions": taken[0] if len(taken) == 1 else np.stack(taken, axis=1),
            **{key: infos[-1][key] for key in METRICS},
            **(envs[-1].episodes.draw.origin or {}),
        }
        if self._export:
            outcome.exports, outcome.shared_exports = envs[-1].episodes.exports(taken[-1].astype(np.float64))
        return outcome

    def _decide(self, observation: Float32Array, state: Any, first: bool) -> tuple[Float32Array, Any]:
        """The actions at each milestone, and the state that an agent with memory keeps for the next slot."""
        agent = self._agent
        if self._milestones:
            rows = agent.problem.rows(observation)
            return agent.trace(rows, agent.seeds(rows), self._milestones).astype(np.float32), None
        actions, state = agent.predict(observation, state, np.full(len(observation), first))
        return actions[None], state


def evaluate(
    job: Job,
    agent: Agent,
    advanced: Callable[[int], object] = lambda count: None,
    workers: int = 1,
    export: bool = False,
) -> Outcome:
    """Play the job's episodes. `advanced` is told of each chunk's count."""
    player = Player(job, agent, export)
    worth_sharing = (
        agent.traits.built_in and not agent.traits.instant and min(workers, len(player.chunks)) > 1
    )
    with one_thread():
        if not worth_sharing:
            return _join(map(player.play, player.chunks), job.eval_episodes, advanced)
        with tempfile.TemporaryDirectory() as saved:
            agent.save(saved)
            make_player = functools.partial(_saved_player, job, Path(saved), export)
            return _join(ordered_map(make_player, player.chunks, workers), job.eval_episodes, advanced)


def _saved_player(job: Job, saved: Path, export: bool) -> Callable[[int], Outcome]:
    return Player(job, load_agent(saved, job.make_env()), export).play


def _join(parts: Iterable[Outcome], episodes: int, advanced: Callable[[int], object]) -> Outcome:
    whole = Outcome()
    start = 0
    for part in parts:
        count = len(part.episodes["rates"])
        for table, columns in ((whole.episodes, part.episodes), (whole.exports, part.exports)):
            for key, column in columns.items():
                if start == 0:
                    table[key] = np.empty((episodes, *column.shape[1:]), column.dtype)
                table[key][start : start + count] = column
        whole.shared_exports = part.shared_exports
        whole.curve = {key: whole.curve.get(key, 0) + sums for key, sums in part.curve.items()}
        whole.decisions += part.decisions
        whole.evaluations += part.evaluations
        whole.seconds += part.seconds
        start += count
        advanced(count)
    return whole
