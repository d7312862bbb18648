"""`fairbeam list`: a line for each agent and task, or the details of one."""

import dataclasses
import inspect
import textwrap
from typing import Any

from ..agents import AGENTS, Agent
from ..agents.spec import agents_in_study, resolve
from ..common.options import choose
from ..envs import TASKS, FairBeamEnv
from ..envs.tasks import DEFAULT_TASK, all_options, import_task
from ..experiments.planning.job import as_words
from .terminal import Report

_WIDTH = 110
_OPTIONS = "options"


def run(flags: dict[str, Any], command: str) -> Report:
    """Run the command."""
    if "name" not in flags:
        return Report("\n".join(_overview()))
    given = import_task(flags["name"]) if ":" in flags["name"] else flags["name"]
    name = choose(given, [*AGENTS, *TASKS, _OPTIONS], "agent or task")
    if name == _OPTIONS:
        defaults = {each.name: each.default for each in dataclasses.fields(all_options())}
        return Report(_labelled("Options (--env-kwargs)", as_words(defaults)))
    return Report("\n\n".join(_agent(name) if name in AGENTS else _task(name)))


def _overview() -> list[str]:
    return [
        "Agents (--agent)",
        *(_line(name, _summary(kind)) for name, kind in AGENTS.items()),
        "",
        "Tasks (--env)",
        *(_line(name, task.summary) for name, task in TASKS.items()),
        "",
        f"For hyperparameters and settings: fairbeam list NAME. For the tasks' options: fairbeam list {_OPTIONS}",
    ]


def _agent(name: str) -> list[str]:
    spec = resolve(name)
    kind = spec.kind
    tasks = [task for task in TASKS if spec.skip_reason(spec.problem_on(FairBeamEnv(task))) is None]
    shown = DEFAULT_TASK if DEFAULT_TASK in tasks or not tasks else tasks[0]
    return [
        textwrap.fill(f"{name}: {_summary(kind)}", _WIDTH),
        _labelled("Tasks", tasks),
        _labelled(f"Hyperparameters (--hyperparams) on {shown}", as_words(kind.default_hyperparams(shown))),
    ]


def _task(name: str) -> list[str]:
    env = FairBeamEnv(name)
    problem, task = env.problem, TASKS[name]
    sights: dict[str | None, list[str]] = {}
    for agent in agents_in_study(env):
        sights.setdefault(task.kind.sight(AGENTS[agent].traits.local), []).append(agent)
    idle = env.config.idle_options()
    options = {key: value for key, value in env.config.options().items() if key not in idle}
    sizes = f"{problem.observation_space().shape[0]:,} numbers, and an action {problem.action_size:,}"
    return [
        f"{name}: {task.summary}.\nAn observation has {sizes}. The reference is {resolve(task.reference).label}.",
        *(
            _labelled(f"Agents that see {sight}" if sight else "Agents", names)
            for sight, names in sights.items()
        ),
        _labelled("Options (--env-kwargs)", as_words(options)),
    ]


def _summary(kind: type[Agent]) -> str:
    return (inspect.getdoc(kind) or "").partition("\n")[0]


def _line(name: str, text: str) -> str:
    return f"  {name:12} {textwrap.shorten(text, _WIDTH - 15, placeholder=' ...')}"


def _labelled(title: str, words: list[str]) -> str:
    body = textwrap.fill(
        " ".join(words) or "none", _WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
    )
    return f"{title}\n{body}"
