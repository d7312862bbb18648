"""The tasks: presets of one environment class."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..channels.shipped import UMI
from ..common.options import choose


@dataclass(frozen=True)
class Task:
    """Options that differ from the defaults, and the agent that scores are measured against."""

    summary: str
    options: dict[str, Any]
    reference: str = "duality"
    episodes: int | None = None
    """How many a study scores by default, if not the usual number."""

    @property
    def several_cells(self) -> bool:
        """Whether it has the actions and observations of several cells."""
        return "cells" in self.options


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
        {"channels": UMI, "users": 12, "rf": "selected", "power_dbm": 30, "noise_dbm": -85, "alpha": 5},
    ),
    "Cells": Task(
        "Base stations that disturb each other, and each know only their own channels",
        {
            "channels": UMI,
            "cells": 3,
            "users": 12,
            "rf": "selected",
            "power_dbm": 40,
            "noise_dbm": -85,
            "alpha": 1,
        },
        "central",
        episodes=250,
    ),
}
DEFAULT_TASK = "Proportional"


def task_name(name_or_id: str) -> str:
    """The task that a name or an environment id stands for."""
    text = str(name_or_id).rpartition(":")[2].strip().lower()
    return choose(text.removeprefix("fairbeam/").removesuffix("-v0"), TASKS, "task")


def task_arguments(
    task: str | Mapping[str, Any], render_mode: str | None, options: Mapping[str, Any]
) -> tuple[str, str | None, dict[str, Any]]:
    """An environment's arguments, where the first may be a mapping of them all, as RLlib passes it."""
    merged = {**(task if isinstance(task, Mapping) else {"task": task}), **options}
    name = merged.pop("task", DEFAULT_TASK)
    mode = merged.pop("render_mode", None)
    return name, render_mode or mode, merged


def task_id(name: str) -> str:
    """The Gymnasium id of a task."""
    return f"fairbeam/{name}-v0"
