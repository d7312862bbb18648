"""The one loop that scores every agent.

Episodes come in chunks whose size and seeds depend on the task and the seed alone. So every agent meets
the same channels, with any number of workers. Where an agent's arrays would be large, it plays each chunk in
several batches, which changes no channel.
"""

import functools
import math
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...agents import Agent
from ...agents.outside.torch_modules import evaluation_mode, held_modules
from ...agents.registry import read_saved
from ...common.dtypes import ComplexArray, Float32Array, as_numpy
from ...common.errors import InputError
from ...envs import FairBeamVectorEnv
from ...envs.config import FULLY_DIGITAL
from ...envs.episodes import Columns
from ...envs.sources.base import Piece
from ...envs.sources.drawn import unrecorded
from ...mimo.limits import MAX_ARRAY_BYTES
from ..planning.job import Job
from ..planning.measures import METRICS, own_measures
from .columns import Table
from .processes import one_thread, ordered_map

_CHUNK = 250
_CHUNK_ENTRIES = 2**21
_BATCH_ENTRIES = 2**23
"""Of the largest array of the episodes that are played at once, in all their copies."""
_CURVE_POINTS = 51


@dataclass
class Outcome:
    """Episodes that an agent has played."""

    episodes: Columns = field(default_factory=dict)
    """A row for each episode."""
    curve: Columns = field(default_factory=dict)
    """The reward and each measure, summed over the episodes, at each of the agent's milestones."""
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


def _start(
    job: Job, env: FairBeamVectorEnv, chunk: int, rows: slice = slice(None)
) -> tuple[FairBeamVectorEnv, Float32Array]:
    """A copy of the environment with these rows of the chunk's episodes, and their first observations."""
    first = chunk * _chunk_size(env)
    count = min(_chunk_size(env), job.eval_episodes - first)
    seed = int(np.random.default_rng([job.seed, job.stream, chunk]).integers(2**62))
    stored = env.episodes.stored
    options = {"index": np.arange(first, first + count) % len(stored.rows)} if stored else None
    env = env.resized(len(range(count)[rows]))
    env.episodes.piece = Piece(count, rows) if env.num_envs < count else None
    return env, env.reset(seed=seed, options=options)[0]


def _action_bytes(job: Job, env: FairBeamVectorEnv) -> int:
    """What all the job's actions take in single precision."""
    return 4 * job.eval_episodes * env.episodes.action_entries


@unrecorded()
def scored_channels(job: Job) -> ComplexArray:
    """The true channels at the antennas when the job's episodes start, drawn again from its seed."""
    env = FairBeamVectorEnv(1, job.task, **job.config.options() | FULLY_DIGITAL)
    if env.episodes.stored and env.episodes.stored.channels.digest != job.channels_sha256:
        raise InputError(f"{job.config.channels} has changed since that run")
    return np.concatenate(
        [_start(job, env, chunk)[0].episodes.antenna_channels() for chunk in _chunks(job, env)]
    )


class Player:
    """Plays a job's episodes, a batch at a time. A batch is a chunk, or a piece of one."""

    def __init__(self, job: Job, agent: Agent, export: bool) -> None:
        self._job = job
        self._agent = agent
        self._export = export
        self._own_measures = own_measures(job.kind)
        self._milestones = milestones(agent)
        self._env = job.make_env()
        self._env.episodes.checks.ignore_rewards()
        self.keeps_actions = _action_bytes(job, self._env) <= MAX_ARRAY_BYTES
        self._size = self._batch_size()
        full, rest = divmod(job.eval_episodes, _chunk_size(self._env))
        self._per_chunk = math.ceil(_chunk_size(self._env) / self._size)
        self.batches = range(full * self._per_chunk + math.ceil(rest / self._size))
        self._warm = not job.traits.stateless  # One that may keep state gets no decision that isn't scored.

    def _batch_size(self) -> int:
        episodes = self._env.episodes
        if not episodes.divisible:
            return _chunk_size(self._env)
        copies = max(1, len(self._milestones))
        actions = episodes.action_entries if self.keeps_actions else 0
        return max(1, _BATCH_ENTRIES // max(copies * episodes.held_entries, actions))

    def play(self, batch: int) -> Outcome:
        """Reset, then decide and step until the end. A search's earlier milestones each get a copy of the episodes."""
        chunk, place = divmod(batch, self._per_chunk)
        rows = slice(place * self._size, (place + 1) * self._size)
        # An environment for each milestone, all with the same channels
        started = [_start(self._job, self._env, chunk, rows) for _ in self._milestones or [0]]
        envs = [env for env, _ in started]
        observation = started[-1][1]
        if not self._warm:  # Loading the compiled code is no part of a decision's time.
            self._decide(observation[:1], None, first=True)
            self._warm = True
        outcome = Outcome()
        spent_before = self._agent.evaluations
        rewards = np.zeros(len(envs))
        taken: list[Float32Array] = []
        slots = 0
        state = None
        while not envs[-1].episodes.done:
            start = time.perf_counter()
            actions, state = self._decide(observation, state, first=not slots)
            outcome.seconds += time.perf_counter() - start
            slots += 1
            if self.keeps_actions:
                taken.append(actions[-1].copy())  # A view would keep every milestone's alive.
            steps = [env.step(action) for env, action in zip(envs, actions, strict=True)]
            observation = steps[-1][0]
            rewards += [step[1].sum() for step in steps]
        infos = [step[4] for step in steps]
        outcome.decisions = slots * len(observation) // self._env.problem.steps_per_decision
        outcome.evaluations = self._agent.evaluations - spent_before
        measures = [self._measures(info) for info in infos]
        outcome.curve = {key: np.array([each[key].sum() for each in measures]) for key in measures[-1]}
        outcome.curve["reward"] = rewards
        outcome.episodes = {
            "rates": infos[-1].get("average_rates", infos[-1]["rates"]),
            **measures[-1],
            **(envs[-1].episodes.draw.origin or {}),
        }
        if taken:
            outcome.episodes["actions"] = taken[0] if slots == 1 else np.stack(taken, axis=1)
        if self._export:
            outcome.exports, shared = envs[-1].episodes.exports(actions[-1].astype(np.float64))
            outcome.shared_exports = shared if batch == 0 else {}
        return outcome

    def _measures(self, info: Columns) -> Columns:
        """The usual ones and the kind's own, from the episodes' last `info`."""
        for key in self._own_measures:
            column = np.asarray(info.get(key))
            if column.shape != info["fair_rate"].shape or column.dtype.kind not in "biuf":
                raise InputError(
                    f"{self._job.task} declares the measure {key!r}, so the info of its last step must have one "
                    "real number for each episode under that key"
                )
        own = {key: np.asarray(info[key], np.float64) for key in self._own_measures}
        return {key: info[key] for key in METRICS} | own

    def _decide(self, observation: Float32Array, state: Any, first: bool) -> tuple[Float32Array, Any]:
        """The actions at each milestone, and the state that an agent with memory keeps for the next slot."""
        agent = self._agent
        if self._milestones:
            rows = agent.problem.rows(observation)
            return agent.trace(rows, agent.seeds(rows), self._milestones).astype(np.float32), None
        actions, state = agent.predict(
            observation, state=state, episode_start=np.full(len(observation), first)
        )
        return as_numpy(actions).astype(np.float32, copy=False)[None], state


def evaluate(
    job: Job,
    agent: Agent,
    advanced: Callable[[int], object] = lambda count: None,
    workers: int = 1,
    export: bool = False,
) -> Outcome:
    """Play the job's episodes. `advanced` is told of each batch's count."""
    player = Player(job, agent, export)
    if not player.keeps_actions:
        warnings.warn(
            f"the actions of {job.label} would take more than {MAX_ARRAY_BYTES // 2**30} GiB, so episodes.npz "
            "leaves them out. To keep them, score fewer episodes",
            stacklevel=1,
        )
    traits = job.traits
    worth_sharing = (
        traits.stateless and job.can_travel and not traits.instant and min(workers, len(player.batches)) > 1
    )
    with one_thread(), evaluation_mode(held_modules(agent)):
        if not worth_sharing:
            # `map` would take a StopIteration from a user's function for the end of the batches.
            return _join((player.play(batch) for batch in player.batches), job.eval_episodes, advanced)
        with tempfile.TemporaryDirectory() as saved:
            agent.save(saved)
            make_player = functools.partial(_saved_player, job, Path(saved), export)
            return _join(ordered_map(make_player, player.batches, workers), job.eval_episodes, advanced)


def _saved_player(job: Job, saved: Path, export: bool) -> Callable[[int], Outcome]:
    agent, trained = job.make_agent(), read_saved(saved)
    agent.restore(trained.description, trained.arrays)
    return Player(job, agent, export).play


def _join(parts: Iterable[Outcome], episodes: int, advanced: Callable[[int], object]) -> Outcome:
    whole = Outcome()
    played = 0
    with Table(episodes) as measures, Table(episodes) as exports:
        for part in parts:
            measures.append(part.episodes)
            exports.append(part.exports)
            whole.shared_exports |= part.shared_exports
            whole.curve = {key: whole.curve.get(key, 0) + sums for key, sums in part.curve.items()}
            whole.decisions += part.decisions
            whole.evaluations += part.evaluations
            whole.seconds += part.seconds
            count = len(part.episodes["rates"])
            played += count
            advanced(count)
        if played != episodes:
            raise RuntimeError(f"only {played:,} of the {episodes:,} episodes were played")
        whole.episodes, whole.exports = measures.columns(), exports.columns()
    return whole
