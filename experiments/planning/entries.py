"""The agents that a request names, each with its own hyperparameters."""

import dataclasses
import json
import re
import warnings
from dataclasses import dataclass
from typing import Any

from ...agents import AGENTS, storage
from ...agents.learning.learner import Learner
from ...agents.registry import saved_folder
from ...common.options import InputError, checked, choose, user_path
from .request import Request, pairs


@dataclass(frozen=True)
class Entry:
    """An agent as the user named it: `name[,key=value...]`."""

    name: str
    label: str
    hyperparams: dict[str, Any]
    pretrained: bool
    load: str | None
    named: bool
    """Whether the user chose the label."""

    @property
    def learns(self) -> bool:
        """Whether it is one of the built-in learners."""
        return self.name in AGENTS and issubclass(AGENTS[self.name], Learner)

    def takes(self, key: str) -> bool:
        """Whether it has this hyperparameter. An outside agent takes only those written after its name."""
        fields = dataclasses.fields(AGENTS[self.name].Settings) if self.name in AGENTS else ()
        return key.lower().replace("-", "_") in (each.name for each in fields)


def parse_entry(text: str, request: Request) -> Entry:
    """One word of `--agents`."""
    name, *words = re.split(r",\s*(?=[\w-]+[:=])", text.strip())
    if "=" in name and ":" in name:  # gwo:iterations=50
        name, _, first = name.partition(":")
        words.insert(0, first)
    name = name if ":" in name else choose(name, AGENTS, "agent")
    given = pairs(words)
    shown = [f"{key}={value}" for key, value in given.items() if key not in ("label", "pretrained")]
    own = checked(Request, {k: given.pop(k) for k in ("label", "pretrained", "load") if k in given}, "key")
    load = own.get("load", request.load if len(request.agents) <= 1 or name in ("ppo", "sac") else None)
    shipped = name == "ppo-general" or (request.pretrained and name in ("ppo", "sac"))
    pretrained = own.get("pretrained", shipped) and not load
    if pretrained and name not in ("ppo", "sac", "ppo-general"):
        raise InputError(f"{name} has no pretrained policy: only ppo, sac and ppo-general do")
    shown += ["pretrained"] * (pretrained and not shipped)
    label, load = own.get("label") or request.label, load and str(user_path(load).absolute())
    return Entry(name, label or " ".join([name, *shown]), given, pretrained, load, bool(label))


def saved_name(run: str, task: str) -> str:
    """The name of the agent saved in a folder."""
    name: str = storage.read(saved_folder(run, task))[0]["agent"]
    if ":" in name:  # A file never decides which code is imported.
        raise InputError(f"{run} is from an outside agent, which can't be loaded")
    return name


def entries(request: Request, words: tuple[str, ...]) -> list[Entry]:
    """The agents, each with its share of the flags that apply to all."""
    found = [parse_entry(word, request) for word in words]
    labels = [entry.label for entry in found]
    if twice := next((label for label in labels if labels.count(label) > 1), None):
        raise InputError(f"the agent {twice!r} is named twice. Tell them apart with ,label=NAME")
    if request.pretrained and not any(entry.pretrained for entry in found):
        raise InputError("--pretrained is for ppo and sac, and can't be used with --load")
    if request.load and not any(entry.load for entry in found):
        raise InputError("among several agents, --load is for ppo or sac. Write NAME,load=RUN for another")
    for key in request.hyperparams:
        if len(found) > 1 and not any(entry.takes(key) for entry in found):
            known = (AGENTS[entry.name].Settings for entry in found if entry.name in AGENTS)
            choose(key, [each.name for kind in known for each in dataclasses.fields(kind)], "hyperparameter")
    flags = {key: value for key in ("budget", "device") if (value := getattr(request, key)) is not None}
    for key in (key for key in flags if not any(entry.takes(key) for entry in found)):
        warnings.warn(f"--{key} has no effect on these agents", stacklevel=1)
    if request.n_timesteps and all(entry.name in AGENTS and not entry.learns for entry in found):
        warnings.warn("-n has no effect, as none of these agents learns", stacklevel=1)
    result = []
    for entry in found:
        shared = {k: v for k, v in request.hyperparams.items() if len(found) == 1 or entry.takes(k)}
        if entry.name in AGENTS:
            kind = AGENTS[entry.name].Settings
            values = checked(kind, shared, "hyperparameter") | {k: flags[k] for k in flags if entry.takes(k)}
            values |= checked(kind, entry.hyperparams, "hyperparameter")
        else:
            values = {key: _typed(value) for key, value in (shared | entry.hyperparams).items()}
        result.append(dataclasses.replace(entry, hyperparams=values))
    return result


def _typed(value: Any) -> Any:
    """Text as a number or a truth value where it spells one, for agents whose types we don't know."""
    if not isinstance(value, str):
        return value
    try:
        return (
            json.loads(value.lower())
            if value.lower() in ("true", "false") or value.isdecimal()
            else float(value)
        )
    except ValueError:
        return value
