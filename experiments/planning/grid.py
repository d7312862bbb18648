"""Applies each point of a sweep to the environment's options, and to the agents that have its keys."""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...common.errors import InputError
from ...common.options import checked, choose
from ...envs.tasks import TASKS, all_options
from .entries import Entry
from .measures import COLUMNS, own_measures
from .request import Request
from .sweep import Point, Sweep, shown


@dataclass(frozen=True)
class Variant:
    """A study at one point of its sweep."""

    point: Point
    options: dict[str, Any]
    hyperparams: dict[str, Any]

    def applied(self, entry: Entry) -> Entry:
        """The agent at this point. A value written after its name stays."""
        own = {key: value for key, value in self.hyperparams.items() if entry.follows(key)}
        return dataclasses.replace(entry, hyperparams=entry.hyperparams | entry.typed(own))

    def point_of(self, entry: Entry) -> Point:
        """The part of the point that changes this agent's job."""
        return {key: value for key, value in self.point.items() if key in self.options or entry.follows(key)}


def variants(request: Request, agents: list[Entry], task: str) -> Iterator[Variant]:
    """One for each point of the grid, where the last key runs fastest. Without a sweep there is one."""
    options = [each.name for each in dataclasses.fields(all_options())]
    columns = [*COLUMNS, *own_measures(TASKS[task].kind)]
    if taken := [key for key in request.swept if key in columns]:
        raise InputError(f"{taken[0]} can't be swept, as the results have a column of that name")
    sweep: Sweep = {key: _values(key, values, options, agents, task) for key, values in request.swept.items()}
    for values in itertools.product(*sweep.values()):
        point = dict(zip(sweep, values, strict=True))
        yield Variant(
            point={key: shown(value) for key, value in point.items()},
            options={key: value for key, value in point.items() if key in options},
            hyperparams={key: value for key, value in point.items() if key not in options},
        )


def _values(
    key: str, values: tuple[Any, ...], options: list[str], agents: list[Entry], task: str
) -> tuple[Any, ...]:
    """A key's values in its own type, each once."""
    choose(key, [*options, *(name for entry in agents for name in entry.spec.keywords)], "key to sweep")
    if key == "channels" and not all(isinstance(value, str) for value in values):
        raise InputError("to sweep channels, give the paths of files")
    if key in options:
        if takers := [entry.label for entry in agents if entry.follows(key) and not entry.traits.stateless]:
            warnings.warn(
                f"the sweep sets the task's {key}. The keyword {key} of {', '.join(takers)} keeps its default",
                stacklevel=1,
            )
        typed = [checked(TASKS[task].kind.Config, {key: value}, "option")[key] for value in values]
    else:
        taker = next((entry for entry in agents if entry.follows(key)), None)
        if taker is None:
            raise InputError(f"sweeping {key} changes nothing, as each agent that has it sets its own")
        typed = [next(iter(taker.typed({key: value}).values())) for value in values]
    distinct = {repr(value): value for value in typed}
    for value in typed:
        if getattr(value, "function", None) is not getattr(distinct[repr(value)], "function", None):
            raise InputError(
                f"two values of {key} are both called {value}. Give each function its own __name__"
            )
    return tuple(distinct.values())
