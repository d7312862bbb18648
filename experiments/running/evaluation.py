"""The one loop that scores every agent.

Episodes come in chunks whose size and seeds depend on the task and the seed alone. So every agent meets
the same channels, with any number of workers.
"""

import functools
import math
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents import Agent, load_agent
from ...common.dtypes import FloatArray
from ...common.pace import Work
from ...envs import Config, FairBeamVectorEnv
from ...mimo.cells import local_order, split_cell_action
from ...mimo.precoder import split_action
from ..planning.job import Job
from .processes import Size, one_thread, ordered_map, shared_work
from .sampling import Sample
from .summary import METRICS

_CHUNK = 250
_CHUNK_ENTRIES = 2**21
_CANDIDATES = 100
"""A search's usual population. Among several cells, each candidate has a weight for every link."""
_CURVE_POINTS = 51
Columns = dict[str, NDArray[Any]]


@dataclass
class Outcome:
    """Episodes that an agent has played."""

    episodes: Columns = field(default_factory=dict)
    """A row for each episode."""
    curve: Columns = field(default_factory=dict)
    """The reward and each metric, summed over the episodes, at each of the agent's milestones."""
    precoders: Columns = field(default_factory=dict)
    """F, B, p and beta, if they were asked for. All have a row for each episode, unless F is shared."""
    evaluations: int = 0
    seconds: float = 0.0


def milestones(agent: Agent) -> list[int]:
    """The evaluations per decision at which a search's best so far is scored. Empty for other agents."""
    if not agent.milestones:
        return []
    places = np.linspace(0, len(agent.milestones) - 1, _CURVE_POINTS).round().astype(int)
    return [agent.milestones[place] for place in np.unique(places)]


def _entries(config: Config) -> int:
    """About how many numbers the largest array has for each episode."""
    antennas = math.prod(config.antennas)
    if config.cells:
        links = config.cells**2 * config.users
        return links * max(antennas, config.users, _CANDIDATES)
    return max(antennas * max(config.users, config.groups * config.paths // 2), config.users**2)


def chunk_size(config: Config) -> int:
    """How many episodes are played at once."""
    return min(_CHUNK, max(1, _CHUNK_ENTRIES // _entries(config)))


class Player:
    """Plays chunks of a job's episodes. A `sample` of the agent's pace serves estimates, until it is timed here."""

    def __init__(self, job: Job, agent: Agent, precoders: bool, sample: Sample | None = None) -> None:
        self._sample = sample
        self._job = job
        self._agent = agent
        self._precoders = precoders
        self._milestones = milestones(agent)
        self._env = job.make_env()
        self._env.cell.alarms.ignore_rewards()
        self.size = chunk_size(job.config)
        self.chunks = range(math.ceil(job.eval_episodes / self.size))
        # An outside agent may keep state, so it gets no decision that isn't scored.
        self._cold = agent.traits.built_in
        self._warm_up_worth = sample.seconds_alone / sample.seconds if sample else 1

    def play(self, chunk: int) -> Outcome:
        """One chunk. A search's earlier milestones each get a copy of its episodes."""
        count = self._count(chunk)
        work = Work({"": self.decisions(chunk, self._cold)})
        if self._sample:
            work.expected[""] = self._sample.seconds
        envs, observation, origin = self._begin(chunk)
        self._warm_up(observation, work)
        outcome = Outcome()
        spent_before = self._agent.evaluations
        rewards = np.zeros((len(envs), len(observation)))
        taken = []
        state = None
        for slot in range(self._job.config.horizon):
            with work.step(amount=count):
                start = time.perf_counter()
                actions, state = self._decide(observation, state, first=slot == 0)
                outcome.seconds += time.perf_counter() - start
                if self._precoders:
                    outcome.precoders = _precoders(envs[-1], actions[-1])
                steps = [env.step(action) for env, action in zip(envs, actions, strict=True)]
            taken.append(actions[-1])
            observation = steps[-1][0]
            rewards += [step[1] for step in steps]
        infos = [step[4] for step in steps]
        outcome.evaluations = self._agent.evaluations - spent_before
        outcome.curve = {key: np.array([info[key].sum() for info in infos]) for key in METRICS}
        outcome.curve["reward"] = rewards.sum(1)
        outcome.episodes = {
            "rates": infos[-1].get("average_rates", infos[-1]["rates"]),
            "actions": taken[0] if len(taken) == 1 else np.stack(taken, axis=1),
            **{key: infos[-1][key] for key in METRICS},
            **{key: column for key, column in origin.items() if not key.startswith("_")},
        }
        return outcome

    def decisions(self, chunk: int, cold: bool) -> float:
        """As how many decisions a chunk counts, with or without the warm-up."""
        return self._count(chunk) * self._job.config.horizon + (self._warm_up_worth if cold else 0)

    def _count(self, chunk: int) -> int:
        return min(self.size, self._job.eval_episodes - chunk * self.size)

    def _begin(self, chunk: int) -> tuple[list[FairBeamVectorEnv], NDArray[np.float32], Columns]:
        """An environment for each milestone, all with the same channels, and what their reset gave."""
        first = chunk * self.size
        count = self._count(chunk)
        seed = int(np.random.default_rng([self._job.seed, self._job.stream, chunk]).integers(2**62))
        stored = self._env.cell.stored
        options = {"index": np.arange(first, first + count) % len(stored.rows)} if stored else None
        envs = [self._env.resized(count) for _ in self._milestones or [0]]
        for env in envs:
            observation, origin = env.reset(seed=seed, options=options)
        return envs, observation, origin

    def _warm_up(self, observation: NDArray[np.float32], work: Work) -> None:
        """Load the compiled code, which is no part of a decision's time."""
        if self._cold:
            with work.step(amount=self._warm_up_worth):
                self._decide(observation[:1], None, first=True)
            self._cold = False

    def _decide(
        self, observation: NDArray[np.float32], state: Any, first: bool
    ) -> tuple[NDArray[np.float32], Any]:
        """The actions at each milestone, and the state that an agent with memory keeps for the next slot."""
        agent = self._agent
        if self._milestones:
            rows = agent.problem.rows(observation)
            return agent.trace(rows, agent.seeds(rows), self._milestones).astype(np.float32), None
        actions, state = agent.predict(observation, state, np.full(len(observation), first))
        return actions[None], state


def _precoders(env: FairBeamVectorEnv, actions: NDArray[np.float32]) -> Columns:
    beams, baseband = env.precoder(actions)
    power, beta = _shares(env.config, actions.astype(np.float64))
    return {
        "F" if beams.ndim == baseband.ndim else "shared_F": beams,
        "B": baseband,
        "p": env.config.power_w * power,
        "beta": env.config.power_w * beta,
    }


def _shares(config: Config, actions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """p/P and β/P. Among several cells they are (B, C, K) and (B, C, J), with β in the order of the rates."""
    if not config.cells:
        return split_action(actions)
    power, beta = split_cell_action(actions.reshape(len(actions), config.cells, -1), config.users)
    rows = np.argsort(local_order(config.cells, config.users))
    return power, np.take_along_axis(beta, rows[None], -1)


def _saved_player(job: Job, saved: Path, precoders: bool, sample: Sample | None) -> Callable[[int], Outcome]:
    return Player(job, load_agent(saved, job.make_env()), precoders, sample).play


def evaluate(
    job: Job,
    agent: Agent,
    advanced: Callable[[int], object] = lambda count: None,
    workers: int = 1,
    precoders: bool = False,
    sample: Sample | None = None,
) -> Outcome:
    """Play the job's episodes. `advanced` is told of each chunk's count."""
    player = Player(job, agent, precoders, sample)
    worth_sharing = (
        agent.traits.built_in and not agent.traits.instant and min(workers, len(player.chunks)) > 1
    )
    cold_starts = agent.traits.built_in * (workers if worth_sharing else 1)
    sizes = [("", player.decisions(chunk, cold=chunk < cold_starts)) for chunk in player.chunks]
    with one_thread():
        if not worth_sharing:
            return _join(_played_here(player, sizes), job.eval_episodes, advanced)
        with tempfile.TemporaryDirectory() as saved:
            agent.save(saved)
            make_player = functools.partial(_saved_player, job, Path(saved), precoders, sample)
            return _join(ordered_map(make_player, player.chunks, workers, sizes), job.eval_episodes, advanced)


def _played_here(player: Player, sizes: Sequence[Size]) -> Iterator[Outcome]:
    work = shared_work(sizes, workers=1)
    for chunk, size in zip(player.chunks, sizes, strict=True):
        with work.step(*size):
            outcome = player.play(chunk)
        yield outcome


def _join(parts: Iterable[Outcome], episodes: int, advanced: Callable[[int], object]) -> Outcome:
    whole = Outcome()
    start = 0
    for part in parts:
        count = len(part.episodes["rates"])
        if "shared_F" in part.precoders:
            whole.precoders["F"] = part.precoders.pop("shared_F")
        for table, columns in ((whole.episodes, part.episodes), (whole.precoders, part.precoders)):
            for key, column in columns.items():
                if start == 0:
                    table[key] = np.empty((episodes, *column.shape[1:]), column.dtype)
                table[key][start : start + count] = column
        whole.curve = {key: whole.curve.get(key, 0) + sums for key, sums in part.curve.items()}
        whole.evaluations += part.evaluations
        whole.seconds += part.seconds
        start += count
        advanced(count)
    return whole
