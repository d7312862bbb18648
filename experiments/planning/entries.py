"""The agents that a request names, each with its own hyperparameters."""

import dataclasses
import inspect
import json
import os
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

from ...agents import AGENTS, Agent
from ...agents.base import Env, NoSettings, Traits
from ...agents.outside import Factory, Ready, factory_name, find_factory, is_outside
from ...agents.registry import (
    DEFAULT_AGENT,
    DEFAULT_PRETRAINED,
    agent_class,
    problem_for,
    read_saved,
    shipped_agents,
)
from ...agents.storage import SavedAgent
from ...agents.training import channels_met
from ...common.errors import InputError
from ...common.files import user_path
from ...common.options import checked, choose, plain
from ...envs import TASKS
from .factories import PackedFactory
from .job import agent_label
from .request import Given, Request, pairs


@dataclass(frozen=True, kw_only=True)
class Entry:
    """An agent as the user named it: `name[,key=value...]`, a class or a function."""

    name: str
    label: str
    named: bool = False
    """Whether the user chose the label."""
    hyperparams: dict[str, Any] = field(default_factory=dict)
    pinned: frozenset[str] = frozenset()
    """The hyperparameters that were written after its name."""
    pretrained: bool = False
    load: str | None = None
    saved: SavedAgent | None = None
    factory: PackedFactory | None = None

    @property
    def traits(self) -> Traits:
        """Of its class."""
        return agent_class(self.name).traits

    @property
    def source(self) -> Any:
        """Its class, or the user's factory."""
        if self.traits.built_in:
            return AGENTS[self.name]
        return self.factory.function if self.factory else find_factory(self.name)

    @property
    def met_channels(self) -> list[tuple[str, float, float]]:
        """The hash and the part of each stored set that it was trained on or fitted to, before the study."""
        if self.factory and isinstance(ready := self.factory.function, Ready):
            return channels_met(ready.agent.description())
        return self.saved.training.channels if self.saved else []

    def skip_reason(self, env: Env) -> str | None:
        """Why it doesn't apply to a study of this environment. A function can't say."""
        source = self.source
        if isinstance(source, type) and issubclass(source, Agent):
            return source.skip_reason(problem_for(source, env))
        return None

    @property
    def known_hyperparams(self) -> list[str]:
        """An outside agent has none that we know of, and takes only those written after its name."""
        return [each.name for each in dataclasses.fields(agent_class(self.name).Settings)]

    def takes(self, key: str) -> bool:
        """Whether it has this hyperparameter."""
        return key.lower().replace("-", "_") in self.known_hyperparams

    @property
    def sweepable(self) -> list[str]:
        """Its hyperparameters. For an outside agent, those that its class or function names."""
        if self.traits.built_in:
            return self.known_hyperparams
        factory = self.source
        fields = dataclasses.fields(getattr(factory, "Settings", NoSettings))
        _, *parameters = inspect.signature(factory).parameters.values()
        named = [each.name for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
        return [*(each.name for each in fields), *(name for name in named if name != "seed")]

    def follows(self, key: str) -> bool:
        """Whether a sweep of this hyperparameter changes it."""
        return key in self.sweepable and key not in self.pinned

    def typed(self, hyperparams: dict[str, Any]) -> dict[str, Any]:
        """Hyperparameters in the types that it takes."""
        if self.traits.built_in:
            return checked(self.source.Settings, hyperparams, "hyperparameter")
        return {key: _typed(key, value) for key, value in hyperparams.items()}


def usual_agents(request: Request) -> tuple[Given, ...]:
    """Those of a comparison that names none, with each task's reference."""
    usual: list[str | Factory] = [name for name, kind in AGENTS.items() if kind.traits.usual]
    return tuple(map(Given, dict.fromkeys([*usual, *(TASKS[task].reference for task in request.envs)])))


def entries(request: Request) -> list[Entry]:
    """The agents, each with its share of the settings that apply to all.

    If the request names none, it is the one that it loads, or else the default one.
    """
    loaded = read_saved(user_path(request.load).absolute()) if request.load else None
    single = loaded.name if loaded else DEFAULT_PRETRAINED if request.pretrained else DEFAULT_AGENT
    found = [_entry(each, request, loaded) for each in request.agents or (Given(single),)]
    _check_labels(found)
    _check_use(found, request)
    return [
        dataclasses.replace(each, hyperparams=_hyperparams(each, request, len(found) == 1)) for each in found
    ]


def _entry(given: Given, request: Request, loaded: SavedAgent | None) -> Entry:
    label = given.label or request.label
    if isinstance(given.agent, str):
        return parse_entry(given.agent, request, label, loaded)
    shown = label or agent_label(given.agent)
    return Entry(
        name=factory_name(given.agent), label=shown, named=bool(label), factory=PackedFactory(given.agent)
    )


def parse_entry(
    text: str, request: Request, label: str | None = None, loaded: SavedAgent | None = None
) -> Entry:
    """One word of `--agents`. `loaded` is the agent of the request's `load`."""
    name, *words = re.split(r",\s*(?=[\w-]+[:=])", text.strip())
    if "=" in name and ":" in name:  # gwo:iterations=50
        name, _, first = name.partition(":")
        words.insert(0, first)
    name = name if is_outside(name) else choose(name, AGENTS, "agent")
    traits = agent_class(name).traits
    hyperparams = pairs(words)
    shown = [f"{key}={value}" for key, value in hyperparams.items() if key not in ("label", "pretrained")]
    own_keys = [key for key in ("label", "pretrained", "load") if key in hyperparams]
    own = checked(Request, {key: hyperparams.pop(key) for key in own_keys}, "key")
    label = own.get("label") or label

    # Among several agents, --load and --pretrained are for those with a policy for each task.
    follows_flags = _follows_flags(traits, request)
    load = own.get("load", request.load if len(request.agents) <= 1 or follows_flags else None)
    path = user_path(load).absolute() if load else None
    saved = None
    if path:
        saved = loaded if load == request.load else read_saved(path)
    if saved and saved.name != name:
        raise InputError(f"{path} holds a {saved.name} agent, not {name}")
    usual = traits.pretrained_by_default or (request.pretrained and follows_flags)
    pretrained = own.get("pretrained", usual) and not load
    if pretrained and traits.shipped is None:
        raise InputError(f"{name} has no pretrained policy: only {', '.join(shipped_agents())} do")
    if pretrained and not usual:
        shown.append("pretrained")
    return Entry(
        name=name,
        label=label or " ".join([name, *shown]),
        named=bool(label),
        hyperparams=hyperparams,
        pinned=frozenset(key.lower().replace("-", "_") for key in hyperparams),
        pretrained=pretrained,
        load=str(path) if path else None,
        saved=saved,
        # Other processes can't import the script that is running.
        factory=PackedFactory(find_factory(name)) if name.startswith("__main__:") else None,
    )


def _follows_flags(traits: Traits, request: Request) -> bool:
    on_these_tasks = traits.shipped_for is None or set(request.envs) <= set(traits.shipped_for)
    return traits.shipped is not None and not traits.pretrained_by_default and on_these_tasks


def _check_labels(found: list[Entry]) -> None:
    labels = [entry.label for entry in found]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(
                f"the agent {label!r} is named twice. Tell them apart with ,label=NAME, or in Python with a "
                "dict from labels to agents"
            )


def _check_use(found: list[Entry], request: Request) -> None:
    """Each setting for all agents must be of use to one."""
    followers = " and ".join(name for name, kind in AGENTS.items() if _follows_flags(kind.traits, request))
    if request.pretrained and not any(entry.pretrained for entry in found):
        raise InputError(f"--pretrained is for {followers}, and can't be used with --load")
    if request.load and not any(entry.load for entry in found):
        raise InputError(f"among several agents, --load is for {followers}. Write NAME,load=RUN for another")
    if len(found) > 1:
        known = [name for entry in found for name in entry.known_hyperparams]
        for key in request.hyperparams:
            choose(key, known, "hyperparameter")
    for entry in found if request.pretrained else ():
        tasks = [task for task in entry.traits.shipped_for or () if task in request.envs]
        if tasks and not (entry.pretrained or entry.load or _follows_flags(entry.traits, request)):
            warnings.warn(
                f"{entry.label} trains anew on every task here. For its shipped policy, compare {tasks[0]} alone",
                stacklevel=1,
            )
    for key in _flags(request):
        if not any(entry.takes(key) for entry in found):
            warnings.warn(f"--{key} has no effect on these agents", stacklevel=1)
    _warn_of_training_on(found, request)
    traits = [entry.traits for entry in found]
    if request.n_timesteps and all(each.built_in and not each.learns for each in traits):
        warnings.warn("-n has no effect, as none of these agents learns", stacklevel=1)


def _warn_of_training_on(found: list[Entry], request: Request) -> None:
    """Steps that are meant for a new learner would also change a trained baseline beside it."""
    following = [entry for entry in found if request.n_timesteps and "n_timesteps" not in entry.hyperparams]
    trained = [entry.label for entry in following if entry.traits.learns and (entry.pretrained or entry.load)]
    if trained and sum(each.traits.learns or not each.traits.built_in for each in following) > len(trained):
        warnings.warn(
            f"n_timesteps (-n) also trains {', '.join(trained)} further. To score an agent as it is, write "
            ",n_timesteps=0 after its name",
            stacklevel=1,
        )


def _flags(request: Request) -> dict[str, Any]:
    """The hyperparameters that have flags of their own."""
    values = {"budget": request.budget, "device": request.device}
    return {key: value for key, value in values.items() if value is not None}


def _hyperparams(entry: Entry, request: Request, alone: bool) -> dict[str, Any]:
    shared = {key: value for key, value in request.hyperparams.items() if alone or entry.takes(key)}
    flags = {key: value for key, value in _flags(request).items() if entry.takes(key)}
    return entry.typed(shared) | flags | entry.typed(entry.hyperparams)


def _typed(key: str, value: Any) -> Any:
    """Text as a number or a truth value where it spells one, for agents whose types we don't know."""
    if isinstance(value, os.PathLike):  # A path object can't be unpickled on another kind of system.
        return os.fspath(value)
    if not isinstance(value, str):
        try:
            json.dumps(plain(value))
        except TypeError:
            raise InputError(
                f"a run folder can't record {key}={value!r}. Bind it with functools.partial"
            ) from None
        return value
    try:
        if value.lower() in ("true", "false") or value.isdecimal():
            return json.loads(value.lower())
        return float(value)
    except ValueError:
        return value
