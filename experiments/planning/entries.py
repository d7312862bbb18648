"""The agents that a request names, each with its own hyperparameters."""

import dataclasses
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...agents.base import Traits
from ...agents.pretrained import DEFAULT_PRETRAINED, SHIPPED, pretrained_by_default
from ...agents.registry import DEFAULT_AGENT, check_loadable, read_saved, saved_spec
from ...agents.spec import AGENTS, AgentLike, AgentSpec, Hyperparams, resolve
from ...agents.storage import SavedAgent
from ...agents.training import training_channels
from ...common.errors import InputError
from ...common.files import user_path
from ...common.keywords import is_recordable
from ...common.options import checked, choose
from ...envs import TASKS
from .packing import PackedAgent
from .request import Given, Request, pairs


@dataclass(frozen=True, kw_only=True)
class Entry:
    """An agent of a study, with what the user wrote beside it: `name[,key=value...]`."""

    packed: PackedAgent
    label: str
    named: bool = False
    """Whether the user chose the label."""
    hyperparams: Hyperparams = field(default_factory=dict)
    pinned: frozenset[str] = frozenset()
    """The hyperparameters that were written after its name."""
    n_timesteps: int | None = None
    """The steps that were written after its name, if it has no hyperparameter for them."""
    pretrained: bool = False
    load: str | None = None
    saved: SavedAgent | None = None

    @property
    def spec(self) -> AgentSpec:
        """The agent itself."""
        return self.packed.spec

    @property
    def traits(self) -> Traits:
        """With these hyperparameters."""
        return self.spec.traits_with(self.hyperparams)

    @property
    def can_learn(self) -> bool:
        """Whether a study may have something to train."""
        return self.spec.can_learn(self.hyperparams)

    @property
    def own_steps(self) -> int | None:
        """The training steps that were given for this agent alone."""
        steps: int | None = self.hyperparams.get("n_timesteps", self.n_timesteps)
        return steps

    @property
    def training_channels(self) -> list[tuple[str, float, float]]:
        """The hash and the part of each set of channels that it was trained on or fitted to, before the study."""
        if self.spec.ready:
            return training_channels(self.spec.ready.description())
        return self.saved.training.channels if self.saved else []

    def takes(self, key: str) -> bool:
        """Whether it has this hyperparameter."""
        return self.spec.find_keyword(key) is not None

    def follows(self, key: str) -> bool:
        """Whether a sweep of this hyperparameter changes it."""
        return self.takes(key) and self.spec.find_keyword(key) not in self.pinned

    def typed(self, hyperparams: Mapping[str, object]) -> Hyperparams:
        """Hyperparameters in the types that it takes."""
        typed = self.spec.typed(hyperparams)
        for key, value in typed.items():
            if not is_recordable(value):
                raise InputError(f"a run folder can't record {key}={value!r}. Bind it with functools.partial")
        return typed


def default_agents(request: Request) -> tuple[Given, ...]:
    """Those of a comparison that names none, with each task's reference."""
    names: list[AgentLike] = [name for name, kind in AGENTS.items() if kind.traits.usual]
    return tuple(map(Given, dict.fromkeys([*names, *(TASKS[task].reference for task in request.envs)])))


def entries(request: Request) -> list[Entry]:
    """The agents, each with its share of the settings that apply to all.

    If the request names none, it is the one that it loads, or else the default one.
    """
    loaded = read_saved(user_path(request.load).absolute()) if request.load else None
    agents = request.agents
    if not agents:
        unnamed = DEFAULT_PRETRAINED if request.pretrained else DEFAULT_AGENT
        agents = (Given(saved_spec(loaded).name if loaded else unnamed),)
    found = [read_entry(each, request, loaded) for each in agents]
    _check_labels(found)
    _check_use(found, request)
    return [
        dataclasses.replace(each, hyperparams=_hyperparams(each, request, len(found) == 1)) for each in found
    ]


def _split_word(agent: AgentLike) -> tuple[AgentLike, dict[str, Any]]:
    """The agent in one word of `--agents`, and the keys that follow its name."""
    if not isinstance(agent, str):
        return agent, {}
    name, *words = re.split(r",\s*(?=[\w-]+[:=])", agent.strip())
    if "=" in name and ":" in name:  # gwo:iterations=50
        name, _, first = name.partition(":")
        words.insert(0, first)
    return name, pairs(words)


def read_entry(given: Given, request: Request, loaded: SavedAgent | None = None) -> Entry:
    """One agent, with the keys after its name. `loaded` is the agent of the request's `load`."""
    agent, hyperparams = _split_word(given.agent)
    spec = resolve(agent)
    shown = [f"{key}={value}" for key, value in hyperparams.items() if key not in ("label", "pretrained")]
    study_keys = ["label", "pretrained", "load"]
    if spec.can_learn(hyperparams) and "n_timesteps" not in spec.keywords:
        study_keys.append("n_timesteps")
    own = checked(Request, {key: hyperparams.pop(key) for key in study_keys if key in hyperparams}, "key")
    label = own.get("label") or given.label or request.label

    # Among several agents, --load and --pretrained are for those with a policy for each task.
    follows_flags = _follows_flags(spec.name, request)
    load = own.get("load", request.load if len(request.agents) <= 1 or follows_flags else None)
    path = user_path(load).absolute() if load else None
    saved = None
    if path:
        saved = loaded if loaded and load == request.load else read_saved(path)
        check_loadable(saved, spec)
    unasked = pretrained_by_default(spec.name) or (request.pretrained and follows_flags)
    pretrained = own.get("pretrained", unasked) and not load
    if pretrained and spec.name not in SHIPPED:
        raise InputError(f"{spec.label} has no pretrained policy: only {', '.join(SHIPPED)} do")
    if pretrained and not unasked:
        shown.append("pretrained")
    return Entry(
        packed=PackedAgent(spec),
        label=label or " ".join([spec.label, *shown]),
        named=bool(label),
        hyperparams=hyperparams,
        pinned=frozenset(spec.find_keyword(key) or key for key in hyperparams),
        n_timesteps=own.get("n_timesteps"),
        pretrained=pretrained,
        load=str(path) if path else None,
        saved=saved,
    )


def _follows_flags(name: str, request: Request) -> bool:
    if name not in SHIPPED or SHIPPED[name].by_default:
        return False
    return set(request.envs) <= set(SHIPPED[name].only_for or request.envs)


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
    followers = " and ".join(name for name in SHIPPED if _follows_flags(name, request))
    if request.pretrained and not any(entry.pretrained for entry in found):
        raise InputError(f"--pretrained is for {followers}, and can't be used with --load")
    if request.load and not any(entry.load for entry in found):
        raise InputError(f"among several agents, --load is for {followers}. Write NAME,load=RUN for another")
    for key in request.hyperparams if len(found) > 1 else ():
        choose(key, [name for entry in found for name in entry.spec.keywords], "hyperparameter")
    for entry in found if request.pretrained else ():
        policies = SHIPPED.get(entry.spec.name)
        tasks = [task for task in (policies and policies.only_for) or () if task in request.envs]
        if tasks and not (entry.pretrained or entry.load or _follows_flags(entry.spec.name, request)):
            warnings.warn(
                f"{entry.label} trains anew on every task here. For its shipped policy, compare {tasks[0]} alone",
                stacklevel=1,
            )
    for key in _flags(request):
        if not any(entry.takes(key) for entry in found):
            warnings.warn(f"--{key} has no effect on these agents", stacklevel=1)
    _warn_of_training_on(found, request)
    learn = (each.spec.can_learn(request.hyperparams | each.hyperparams) for each in found)
    if request.n_timesteps and not any(learn):
        warnings.warn("-n has no effect, as none of these agents learns", stacklevel=1)


def _warn_of_training_on(found: list[Entry], request: Request) -> None:
    """Steps that are meant for a new learner would also change a trained baseline beside it."""
    learners = [
        entry for entry in found if request.n_timesteps and entry.own_steps is None and entry.can_learn
    ]
    trained = [entry.label for entry in learners if entry.pretrained or entry.load]
    if 0 < len(trained) < len(learners):
        warnings.warn(
            f"n_timesteps (-n) also trains {', '.join(trained)} further. To score an agent as it is, write "
            ",n_timesteps=0 after its name",
            stacklevel=1,
        )


def _flags(request: Request) -> dict[str, Any]:
    """The hyperparameters that have flags of their own."""
    values = {"budget": request.budget, "device": request.device}
    return {key: value for key, value in values.items() if value is not None}


def _hyperparams(entry: Entry, request: Request, alone: bool) -> Hyperparams:
    shared = {key: value for key, value in request.hyperparams.items() if alone or entry.takes(key)}
    flags = {key: value for key, value in _flags(request).items() if entry.takes(key)}
    return entry.typed(entry.spec.bound) | entry.typed(shared) | flags | entry.typed(entry.hyperparams)
