"""The tasks: each is a kind of task, with a preset of its options."""

import dataclasses
import functools
import math
import re
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from ..channels.shipped import RAYLEIGH, UMI, is_shipped
from ..common.errors import InputError, UnknownOptionError
from ..common.files import import_user_module
from ..common.options import checked, choose
from .cells.episodes import Cells, MaxMinCells
from .config import Config
from .episodes import Episodes
from .one_cell.episodes import OneCell
from .pilots.episodes import Pilots
from .sources.opening import merged
from .streaming.episodes import Streaming

_ANALOG = frozenset({"chains", "chains_per_group", "phase_bits", "connection"})


@dataclass(frozen=True)
class Task:
    """A named problem to score agents on.

    Args:
        summary: A line for `fairbeam list`.
        options: Those that differ from the defaults. They count as if they were given as keywords.
        reference: The agent that scores are a share of, in any form that a study takes. A learner must come trained.
        episodes: How many a study scores by default, if not the kind's usual number.
        kind: Its observation, action and step. By default, those of the paper's system.
    """

    summary: str
    options: dict[str, Any]
    reference: Any = "duality"
    episodes: int | None = None
    kind: type[Episodes] = OneCell

    @property
    def several_cells(self) -> bool:
        """Whether it has several base stations. It is for users' programs: FairBeam asks the kind."""
        return "cells" in self.options

    def config(self) -> Config:
        """Its options, before any channels set their defaults. No file is opened."""
        options = checked(self.kind.Config, self.options, "option")
        if (channels := options.get("channels")) is not None:
            # Given channels bring another stage than the paper's, whose limits would refuse a sound task.
            has_beams = is_shipped(channels) or options.keys() & _ANALOG
            options.setdefault("rf", "selected" if has_beams else "digital")
        return self.kind.Config(**options)

    def kind_with(self, options: Mapping[str, Any]) -> type[Episodes]:
        """Its kind under these options."""
        own, given = (checked(self.kind.Config, each, "option") for each in (self.options, options))
        return self.kind.variant(own | given)


class _Preset:
    def __repr__(self) -> str:
        return "<the task's>"


PRESET: Any = _Preset()
"""The default of an environment's keyword, which leaves the option as the task has it."""

_URBAN = {"channels": UMI, "users": 12, "power_dbm": 30, "noise_dbm": -85}
_HYBRID = _URBAN | {"rf": "free", "alpha": 1}
_CELLS = {"channels": UMI, "cells": 3, "users": 12, "rf": "selected", "power_dbm": 40, "noise_dbm": -85}

TASKS = {
    "SumRate": Task("The paper's headline", {"users": 10, "power_dbm": 30, "alpha": 0}),
    "Proportional": Task("The usual operating point of a cell", {"alpha": 1}),
    "Fair": Task("The paper's searches fall well short here", {"alpha": 5}),
    "MaxMin": Task("Its exact optimum is known", {"alpha": math.inf}),
    "Large": Task("The paper's largest system", {"users": 20, "groups": 4, "alpha": 2}),
    "Overloaded": Task("More users than RF chains", {"users": 20, "alpha": 0}),
    "Stale": Task("The channel moves before sending", {"alpha": 5, "correlation": 0.995}, "robust"),
    "Tracking": Task(
        "Fairness over 100 slots of a moving channel",
        {"users": 20, "alpha": 1, "correlation": 0.995, "horizon": 100},
        "scheduler",
    ),
    "Urban": Task(
        "3GPP TR 38.901 UMi channels, with beams chosen for each episode",
        _URBAN | {"rf": "selected", "alpha": 5},
    ),
    "Cells": Task(
        "Base stations that disturb each other, and each know only their own channels",
        _CELLS | {"alpha": 1},
        "central",
        kind=Cells,
    ),
    "CellsMaxMin": Task(
        "The same base stations, scored by the lowest rate in any cell",
        _CELLS | {"alpha": math.inf},
        "central",
        kind=MaxMinCells,
    ),
    "Rayleigh": Task(
        "The textbook's case: 8 users, 8 antennas, fully digital",
        {"channels": RAYLEIGH, "users": 8, "antennas": (8, 1), "rf": "digital", "snr_db": 10, "alpha": 0},
    ),
    "Hybrid": Task("The agent chooses the analog beams too", _HYBRID, "digital", 100),
    "Subarrays": Task(
        "Each chain has its own antennas, and phases of 2 bits",
        _HYBRID | {"connection": "subarrays", "phase_bits": 2},
        "digital",
        100,
    ),
    "Pilots": Task(
        "The agent has to measure the channel through its beams before it sends",
        _HYBRID | {"baseband": "matrix"},
        "digital",
        100,
        kind=Pilots,
    ),
    "Streaming": Task(
        "Video frames with deadlines, where an agent has to plan",
        {"users": 24, "alpha": 1, "correlation": 0.98},
        "admission",
        kind=Streaming,
    ),
}
DEFAULT_TASK = "Proportional"
BUILT_IN_TASKS = frozenset(TASKS)
_modules: dict[str, str] = {}


def register_task(name: str, task: Task) -> None:
    """Make a task known to studies as `name`, and to Gymnasium as `fairbeam/<name>-v0`.

    If its kind has a guide, `fairbeam/<name>Guided-v0` comes with it. A task of your own may be registered anew.
    """
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*", name):
        raise InputError(f"a task's name has only letters and digits, not {name!r}")
    if name.lower() in map(str.lower, BUILT_IN_TASKS) and task is not TASKS.get(name):
        raise InputError(f"{name} is one of FairBeam's own tasks. Choose another name")
    task.config()
    TASKS[name] = task
    entry_points = {name: ("fairbeam.envs:FairBeamEnv", "fairbeam.envs:FairBeamVectorEnv")}
    if task.kind_with({}).Guide:
        module = "fairbeam.envs.wrappers.guided"
        entry_points[f"{name}Guided"] = (f"{module}:guided_env", f"{module}:guided_vector_env")
    for each, (single, vector) in entry_points.items():
        if task_id(each) not in gym.registry:
            gym.register(task_id(each), entry_point=single, vector_entry_point=vector, kwargs={"task": name})


def make_episodes(task: str, options: Mapping[str, Any]) -> Episodes:
    """The state behind an environment of this task."""
    name = task_name(task)
    definition = TASKS[name]
    _check_names(definition.kind.Config, options)
    preset = definition.options if name in BUILT_IN_TASKS else {}
    return definition.kind_with(options)(name, preset, with_stated_options(name, options))


def with_stated_options(task: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """These options over all that a user's task states. Those of our own tasks give way to other channels."""
    if task in BUILT_IN_TASKS:
        return dict(options)
    definition = TASKS[task]
    return merged(
        *(checked(definition.kind.Config, each, "option") for each in (definition.options, options))
    )


def _check_names(config_class: type[Config], options: Mapping[str, Any]) -> None:
    """TorchRL tries keywords of its own, and drops one only on a `TypeError` in Python's words."""
    names = [field.name for field in dataclasses.fields(config_class)]
    for key in options:
        try:
            choose(key, names, "option")
        except InputError as error:
            raise UnknownOptionError(f"{error} (got an unexpected keyword argument {key!r})") from None


def all_options() -> type:
    """A dataclass with the options of every kind, to check those that are given before the task is known."""
    configs: list[type] = [task.kind.Config for task in TASKS.values()]
    return _merged(tuple(dict.fromkeys(configs)))


@functools.cache
def _merged(configs: tuple[type, ...]) -> type:
    """Where two kinds give one name different types, the task's own kind checks the value later."""
    hints: dict[str, object] = {}
    defaults: dict[str, Any] = {}
    for config in configs:
        own = typing.get_type_hints(config, include_extras=True)
        for each in dataclasses.fields(config):
            hints[each.name] = (
                own[each.name] if hints.get(each.name, own[each.name]) == own[each.name] else Any
            )
            defaults.setdefault(each.name, dataclasses.field(default=each.default))
    fields = [(name, hint, defaults[name]) for name, hint in hints.items()]
    return dataclasses.make_dataclass("Options", fields, frozen=True, kw_only=True)


def task_name(name_or_id: str) -> str:
    """The task that a name or an environment id stands for."""
    text = str(name_or_id).rpartition(":")[2].strip().lower()
    text = text.removeprefix("fairbeam/").removesuffix("-v0")
    guided = {f"{name.lower()}guided": name for name in TASKS}
    if text in guided.keys() - map(str.lower, TASKS):
        raise InputError(
            f"give the task {guided[text]}, and not its guided form. A model that trains on that form is scored "
            "through it"
        )
    return choose(text, TASKS, "task")


def import_task(name_or_id: str) -> str:
    """`task_name`, after importing the module of "package.module:Task", as Gymnasium does with an id."""
    if module := str(name_or_id).rpartition(":")[0].strip():
        try:
            import_user_module(module)
        except (ImportError, ValueError, TypeError, SyntaxError) as error:
            raise InputError(f"can't import the module of the task {name_or_id!r}: {error}") from None
    name = task_name(name_or_id)
    if module and name not in BUILT_IN_TASKS:
        _modules[name] = module
    return name


def with_module(task: str, text: str) -> str:
    """A task's name or id, after the module that it was imported from, so that another command finds it too."""
    return f"{_modules[task]}:{text}" if task in _modules else text


def task_arguments(
    task: str | Mapping[str, Any], render_mode: str | None, options: Mapping[str, Any]
) -> tuple[str, str | None, dict[str, Any]]:
    """An environment's arguments, where the first may be a mapping of them all, as RLlib passes it."""
    given = {key: value for key, value in options.items() if value is not PRESET}
    every = {**(task if isinstance(task, Mapping) else {"task": task}), **given}
    name = every.pop("task", DEFAULT_TASK)
    mode = every.pop("render_mode", None)
    return name, render_mode or mode, every


def task_id(name: str) -> str:
    """The Gymnasium id of a task."""
    return f"fairbeam/{name}-v0"
