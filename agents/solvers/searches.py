"""The paper's searches as agents: each decision is a fresh search on the observed channel."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import yaml

from ...common.dtypes import Float32Array, FloatArray
from ...common.errors import InputError
from ...common.options import Between, checked
from ...envs import BEAMS_AND_SHARES, CELLS, SHARES, Problem
from ...envs.wrappers.scales import SCALES, Scale
from ...metaheuristics import SEARCHES, ParticleSwarm, Search
from ...metaheuristics.search import MAX_ENTRIES, MAX_ITERATIONS
from ...mimo.link import Link, is_crowded
from ...mimo.precoder import shares, split_action
from ..base import Agent, Seeds, base_env, stateless_traits
from ..objective import slot_objective
from .baselines import column_norms, rzf_powers
from .compiled_searches import best_points, is_compiled

_BLOCK_ENTRIES = 40_000
"""Channels are searched together in blocks whose populations stay in the processor's cache."""

TUNED = Path(__file__).with_name("tuned.yaml")


@dataclass(frozen=True)
class _SearchOptions:
    scale: Scale = "linear"
    budget: Annotated[int, Between(1, 1e9)] | None = None
    """Evaluations for each decision. It takes the place of `iterations`."""


@dataclass(frozen=True)
class _ActionSearchOptions(_SearchOptions):
    columns: Literal["unit", "raw"] = "unit"
    """Whether p̂ scales unit columns, as Proposition 1 has it, or the columns before they are normalised."""
    tuned: bool = False
    """Whether the values that were tuned for the task take the place of the paper's defaults."""


@functools.cache
def _tuned_table() -> Any:
    return yaml.safe_load(TUNED.read_bytes())


def _with_tuned(search: str, task: str, given: dict[str, Any]) -> dict[str, Any]:
    """The given hyperparameters over a search's tuned ones."""
    table = _tuned_table()
    tasks = [name for name, searches in table["tasks"].items() if search in searches]
    if task not in tasks:
        known = f", only for {', '.join(tasks)}" if tasks else ""
        raise InputError(
            f"{search} has no tuned values for {task}{known}. Find some with: fairbeam tune --agent {search} "
            f"--env {task}"
        )
    budget = {} if "iterations" in given else {"budget": table["budget"]}
    values: dict[str, Any] = table["tasks"][task][search]
    return values | budget | given


class SearchAgent(Agent):
    """Maximises the slot's objective, which is usually the fair rate, over the numbers of the action."""

    problem: Problem
    traits = stateless_traits(forms=(SHARES, CELLS, BEAMS_AND_SHARES), usual=True)

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        given = checked(self.Settings, hyperparams, "hyperparameter")
        if given.get("tuned"):
            problem = env if isinstance(env, Problem) else base_env(env).problem
            given = _with_tuned(self._search_name(), problem.task, given)
        super().__init__(env, seed, **given)
        if self.settings.population * self.problem.action_size > MAX_ENTRIES:
            raise InputError(f"population × the action's size is above the limit of {MAX_ENTRIES:,}")
        if self.hyperparams.get("columns") == "raw" and not self._one_cell:
            raise InputError("columns:raw is for the paper's system")
        if self.settings.scale != "linear" and BEAMS_AND_SHARES in self.problem.forms:
            raise InputError(f"scale:{self.settings.scale} is for powers, and can't be used on phases")
        budget = self.settings.budget
        if budget is not None:
            self._fit_iterations(budget, given.get("iterations"))
        spent = [self.settings.evaluations(q) for q in range(self.settings.iterations + 1)]
        self.milestones = [min(count, budget or count) for count in spent]

    @property
    def _one_cell(self) -> bool:
        """A search needs only `problem.link`, but raw columns and the compiled searches need the paper's system."""
        return self.problem.forms == (SHARES,)

    def _search_name(self) -> str:
        """Of its search. The registry names an agent only after making it."""
        names = {search: name for name, search in SEARCHES.items()}
        return next((names[base] for base in self.Settings.__mro__ if base in names), self.Settings.__name__)

    def _fit_iterations(self, budget: int, given: int | None) -> None:
        start = self.settings.evaluations(0)
        each = self.settings.evaluations(1) - start
        iterations = max(0, math.ceil((budget - start) / each))
        if iterations > MAX_ITERATIONS:
            raise InputError(f"budget {budget:,} needs more than {MAX_ITERATIONS:,} iterations")
        if given not in (None, iterations):
            raise InputError(
                f"budget {budget} makes {iterations} iterations, not {given}. Give one of the two"
            )
        self.settings = dataclasses.replace(self.settings, iterations=iterations)

    def __reduce__(self) -> tuple[Any, ...]:
        """Its classes are made at import, so `multiprocessing` can't find them by name."""
        kind = next(base for base in reversed(self.Settings.__mro__) if base in SEARCHES.values())
        state = {key: value for key, value in vars(self).items() if key != "settings"}
        return _rebuild, (type(self) if isinstance(self, PowerAllocation) else kind, self.hyperparams), state

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        decide = self._search_compiled if self._runs_compiled else self._search_in_rounds
        return np.concatenate([decide(rows[block], seeds[block]) for block in self._blocks(len(rows))])

    def trace(self, rows: Float32Array, seeds: Seeds, milestones: Sequence[int]) -> FloatArray:
        """(len(milestones), B, 2K): the best action so far when each milestone is reached."""
        blocks = self._blocks(len(rows))
        return np.concatenate([self._search(rows[b], seeds[b], set(milestones)) for b in blocks], axis=1)

    def _blocks(self, count: int) -> Iterator[slice]:
        size = max(1, _BLOCK_ENTRIES // (self.settings.population * self.problem.action_size))
        return (slice(start, start + size) for start in range(0, count, size))

    @property
    def _runs_compiled(self) -> bool:
        """Whether it is the paper's GWO or PSO, on its system with few users, which one compiled call can run."""
        settings, problem = self.settings, self.problem
        return (
            getattr(settings, "columns", None) == "unit"
            and settings.scale == "linear"
            and self.milestones[-1] == settings.evaluations(settings.iterations)
            and self._one_cell
            and not is_crowded(problem.users, problem.chains)
            and is_compiled(settings, problem.alpha)
        )

    def _search_compiled(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        link = self.problem.link(rows)
        actions, imprecise = best_points(self.settings, link, self.problem.alpha, np.array(seeds, np.uint64))
        again = imprecise.nonzero()[0]
        if len(again):
            actions[again] = self._search_in_rounds(rows[again], seeds[again])
        self.evaluations += self.milestones[-1] * (len(rows) - len(again))
        return actions

    def _search_in_rounds(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        return np.squeeze(self._search(rows, seeds, {self.milestones[-1]}), 0)

    def space(self, link: Link, rows: Float32Array) -> tuple[int, Callable[[FloatArray], FloatArray]]:
        """The dimensions of the search, and the map from its (B, S, dimensions) points to actions."""
        scale = SCALES[self.settings.scale]

        def on_raw_columns(points: FloatArray) -> FloatArray:
            power, beta = split_action(scale(points))
            return np.concatenate([shares(power * column_norms(link.gains(beta), beta)), beta], axis=-1)

        return self.problem.action_size, on_raw_columns if self.settings.columns == "raw" else scale

    def _search(self, rows: Float32Array, seeds: Seeds, milestones: set[int]) -> FloatArray:
        objective = slot_objective(self.problem, rows)
        best = []
        dimensions, to_action = self.space(objective.link, rows)
        run = self.settings.start(np.zeros(dimensions), np.ones(dimensions), seeds, self.settings.budget)
        while not run.done:
            run.tell(objective(objective.useful(to_action(run.ask()))))
            if run.evaluations in milestones:
                best.append(objective.useful(to_action(run.best_position[:, None]))[:, 0])
        self.evaluations += run.evaluations * len(rows)
        return np.array(best)


@functools.cache
def search_agent(search: type[Search]) -> type[SearchAgent]:
    """The agent class of a search. Its hyperparameters are the search's, and those of `_ActionSearchOptions`."""
    settings = dataclasses.make_dataclass(
        search.__name__, [], bases=(_ActionSearchOptions, search), frozen=True
    )
    members = {"Settings": settings, "__doc__": search.__doc__, "__module__": __name__}
    return type(f"{search.__name__}Agent", (SearchAgent,), members)


def _rebuild(kind: Any, hyperparams: dict[str, Any]) -> SearchAgent:
    agent: SearchAgent = object.__new__(search_agent(kind) if issubclass(kind, Search) else kind)
    agent.settings = agent.Settings(**hyperparams)
    return agent


class PowerAllocation(SearchAgent):
    """PSO-PA: particle swarm power allocation, over the K amplitudes of the RZF columns."""

    traits = stateless_traits(forms=(SHARES,), usual=True)
    Settings = dataclasses.make_dataclass(
        "PowerSwarm", [], bases=(_SearchOptions, ParticleSwarm), frozen=True
    )

    def space(self, link: Link, rows: Float32Array) -> tuple[int, Callable[[FloatArray], FloatArray]]:
        columns = rzf_powers(link, self.problem.waiting(rows))[:, None]

        def to_action(points: FloatArray) -> FloatArray:
            power = columns * SCALES[self.settings.scale](points) ** 2
            return np.concatenate([power, np.ones_like(power)], axis=-1)

        return self.problem.users, to_action
