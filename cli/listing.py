"""`fairbeam list`."""

import dataclasses
import inspect
import textwrap
from typing import Any

from ..agents import AGENTS
from ..agents.registry import agents_for
from ..envs import TASKS, Config
from ..envs.tasks import DEFAULT_TASK
from ..experiments.planning.job import as_words
from . import terminal

_CELLS = "Cells"


def run(flags: dict[str, Any], command: str) -> terminal.Report:
    """The agents, tasks and options, with their defaults."""
    lines = ["Agents (--agent), with their hyperparameters (--hyperparams)"]
    for name, kind in AGENTS.items():
        defaults = kind.default_hyperparams(DEFAULT_TASK if kind.traits.one_cell else _CELLS)
        lines += _wrapped((inspect.getdoc(kind) or "").partition("\n")[0], f"  {name:13}")
        lines += _wrapped(" ".join(as_words(defaults)), " " * 15)
    lines += ["", "Tasks (--env)"]
    for name, task in TASKS.items():
        config = dataclasses.replace(Config(), **task.options)
        if task.several_cells:
            size = f"{config.cells} cells of {config.users} users"
        else:
            size = f"{config.users} users, {config.groups} groups"
        system = f"{size}, {config.power_dbm:g} dBm, alpha {config.alpha:g}"
        lines += _wrapped(f"{task.summary}. {system}", f"  {name:13}")
        if task.several_cells:
            lines += _agents_among_cells(name)
    lines += ["", "Options (--env-kwargs)", *_wrapped(" ".join(as_words(Config().options())), "  ")]
    return terminal.Report("\n".join(lines))


def _agents_among_cells(task: str) -> list[str]:
    names = agents_for(task)
    groups = {
        "Agents that see one cell": [name for name in names if AGENTS[name].traits.local],
        "Agents that see all cells": [name for name in names if not AGENTS[name].traits.local],
        "For this task only": [name for name in names if not AGENTS[name].traits.one_cell],
    }
    texts = [f"{title}: {', '.join(members)}" for title, members in groups.items()]
    return [line for text in texts for line in _wrapped(text, " " * 15)]


def _wrapped(text: str, start: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent=start, subsequent_indent=" " * len(start))
