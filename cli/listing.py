"""`fairbeam list`."""

import dataclasses
import inspect
import textwrap
from typing import Any

from ..agents import AGENTS
from ..envs import TASKS, Config
from ..envs.tasks import DEFAULT_TASK
from ..experiments.planning.job import as_words
from . import terminal


def run(flags: dict[str, Any], command: str) -> terminal.Report:
    """The agents, tasks and options, with their defaults."""
    lines = ["Agents (--agent), with their hyperparameters (--hyperparams)"]
    for name, kind in AGENTS.items():
        defaults = kind.default_hyperparams(DEFAULT_TASK)
        lines += _wrapped((inspect.getdoc(kind) or "").partition("\n")[0], f"  {name:13}")
        lines += _wrapped(" ".join(as_words(defaults)), " " * 15)
    lines += ["", "Tasks (--env)"]
    for name, task in TASKS.items():
        config = dataclasses.replace(Config(), **task.options)
        system = (
            f"{config.users} users, {config.groups} groups, {config.power_dbm:g} dBm, alpha {config.alpha:g}"
        )
        lines += _wrapped(f"{task.summary}. {system}", f"  {name:13}")
    lines += ["", "Options (--env-kwargs)", *_wrapped(" ".join(as_words(Config().options())), "  ")]
    return terminal.Report("\n".join(lines))


def _wrapped(text: str, start: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent=start, subsequent_indent=" " * len(start))
