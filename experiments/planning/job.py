"""One agent on one task with one seed, with every default spelt out."""

import dataclasses
import functools
import hashlib
import json
import pickle
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, ClassVar

import cloudpickle

from ...agents import Agent, make_agent
from ...agents.base import Traits
from ...agents.outside import Factory, as_factory, factory_name, find_factory, is_outside
from ...agents.registry import agent_class, revive, task_options
from ...agents.storage import SavedAgent
from ...common.options import build, plain
from ...envs import TASKS, Config, Episodes, FairBeamEnv, FairBeamVectorEnv, Task, register_task
from ...envs.rf import own_beamformer
from ...envs.tasks import BUILT_IN_TASKS, task_id, task_name, with_module
from .digests import fairbeam_digest
from .factories import PackedFactory, named_digest

CONFIG = "config.json"
FORMAT_VERSION = 1
"""Of configurations and run folders."""


@functools.cache
def release() -> str:
    """FairBeam's version."""
    return version("fairbeam")


@dataclass(frozen=True, kw_only=True)
class Job:
    """Everything that decides a run's numbers."""

    stream: ClassVar[int] = 3
    """The stream of the seed that its episodes come from. Training, validation and tuning have others."""

    agent: str
    label: str
    task: str
    config: Config
    hyperparams: dict[str, Any] = field(default_factory=dict)
    seed: int
    eval_episodes: int
    n_timesteps: int = 0
    pretrained: bool = False
    zoo_version: int | None = None
    """Of the pretrained policy."""
    load: str | None = None
    channels_sha256: str | None = None
    defaults: dict[str, Any] = field(default_factory=dict)
    """The stored settings that the user didn't give."""
    setting: str = ""
    """What tables and folders call the task with these options."""
    point: dict[str, Any] = field(default_factory=dict)
    """Its place in a sweep."""
    folder_name: str | None = None
    """Names its folder in place of `setting`, so that points which are the same to this agent share one run."""
    saved: SavedAgent | None = None
    """What `pretrained` or `load` stands for."""
    factory: PackedFactory | None = None
    """The agent itself, if it was given as a class or a function."""

    @property
    def traits(self) -> Traits:
        """Of its agent."""
        return agent_class(self.agent).traits

    @property
    def source(self) -> Any:
        """Its agent's class, or the user's factory."""
        if self.factory:
            return self.factory.function
        return agent_class(self.agent) if self.traits.built_in else find_factory(self.agent)

    @property
    def seeded(self) -> bool:
        """Whether the seed may change how its agent behaves throughout, as it does for one that trains.

        A search's luck is new in each episode, so it doesn't count. A user's factory may train when it is called.
        """
        if not self.traits.built_in:
            return bool(getattr(getattr(self.source, "func", self.source), "seeded", True))
        return self.traits.learns and (self.n_timesteps > 0 or not (self.pretrained or self.load))

    @property
    def definition(self) -> Task:
        """Of its task."""
        return TASKS[self.task]

    @property
    def kind(self) -> type[Episodes]:
        """Of its task, with the study's options."""
        return self.definition.kind.variant(self.config.options())

    @property
    def reference(self) -> str | Factory:
        """The agent that its score is a share of."""
        return self.kind.reference or self.definition.reference

    @property
    def can_travel(self) -> bool:
        """Whether another process can run it."""
        return self.factory is None or self.factory.fault is None

    def env_options(self) -> dict[str, Any]:
        """The study's options, with the form of action that its agent gives. The channels are the same for all."""
        return self.config.options() | task_options(self.source, self.config)

    def make_env(self) -> FairBeamVectorEnv:
        """The environment that the agent is scored on."""
        return FairBeamVectorEnv(1, self.task, **self.env_options())

    def make_agent(self) -> Agent:
        """The agent before this job's training. It trains on the stored channels before the scored part."""
        options = self.env_options()
        # A user's factory may train as soon as it is called. If all channels are scored, its part is empty.
        if self.config.stored and (self.n_timesteps > 0 or not self.traits.built_in):
            options["channel_part"] = (0, self.config.channel_part[0])
        env = FairBeamEnv(self.task, **options)
        if self.saved is not None:
            return revive(self.saved, env, self.seed, self.hyperparams)
        source = self.factory.function if self.factory else self.agent
        return make_agent(source, env, self.seed, **self.hyperparams)

    def baseline(self, agent: str | Factory) -> "Job":
        """Another agent, with its default settings, on the same episodes."""
        return Job(
            agent=agent if isinstance(agent, str) else factory_name(agent),
            label=agent_label(agent),
            factory=None if isinstance(agent, str) else PackedFactory(as_factory(agent)),
            task=self.task,
            config=self.config,
            seed=self.seed,
            eval_episodes=self.eval_episodes,
            channels_sha256=self.channels_sha256,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A user's own task goes along to another process, even from a script or a notebook."""
        own = None if self.task in BUILT_IN_TASKS else self.definition
        return _unpack, (cloudpickle.dumps((type(self), vars(self), own)),)

    def stored(self) -> dict[str, Any]:
        """As `config.json` holds it."""
        content: dict[str, Any] = plain(
            {
                "agent": self.agent,
                "label": self.label,
                "env": with_module(self.task, task_id(self.task)),
                "env_kwargs": self.config.options(),
                "hyperparams": self.hyperparams,
                "seed": self.seed,
                "eval_episodes": self.eval_episodes,
                "n_timesteps": self.n_timesteps,
                "pretrained": self.pretrained,
                "load": self.load,
                "channels_sha256": self.channels_sha256,
                "defaults": self.defaults,
            }
        )
        if self.zoo_version is not None:
            content["zoo_version"] = self.zoo_version
        return content

    @classmethod
    def from_stored(cls, content: Mapping[str, Any]) -> "Job":
        """The record of a job that has run. It opens no other file."""
        task = task_name(content["env"])
        config = build(TASKS[task].kind.Config, content["env_kwargs"], "option")
        same = {each.name: content[each.name] for each in dataclasses.fields(cls) if each.name in content}
        return cls(task=task, config=config, setting=task, **same)

    def fingerprint(self) -> str:
        """A hash of the settings and of the files behind them, wherever those files lie."""
        content = self.stored()
        content["release"] = [release(), fairbeam_digest()]
        content["defaults"] = None
        content["env_kwargs"]["channels"] = None
        content["load"] = self.saved.description if self.saved else None
        if self.task not in BUILT_IN_TASKS:
            content["task_code"] = PackedFactory(self.definition).digest
        source = getattr(self.source, "func", self.source)
        inner = source.inner_agents(self.hyperparams) if hasattr(source, "inner_agents") else []
        for name in filter(is_outside, inner):
            content[f"code of {name}"] = [named_digest(name), PackedFactory(find_factory(name)).digest]
        if own := own_beamformer(self.config.rf):
            content["rf_code"] = PackedFactory(own).digest
        if self.factory:
            content["code"] = self.factory.digest
        elif not self.traits.built_in:
            content["code"] = named_digest(self.agent)
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def changed_options(self) -> dict[str, Any]:
        """The options that differ from the task's own."""
        defaults = self.definition.config().options()
        return {key: value for key, value in self.config.options().items() if value != defaults[key]}

    def command(self) -> str:
        """A command that runs this job."""
        words = ["fairbeam", "train", "--agent", self.agent, "--env", self.task]
        words += ["--seed", str(self.seed), "-n", str(self.n_timesteps)]
        if self.pretrained:
            words.append("--pretrained")
        if self.load:
            words += ["--load", self.load]
        for flag, values in (("--env-kwargs", self.changed_options()), ("--hyperparams", self.hyperparams)):
            if values:
                words += [flag, *as_words(values)]
        return shlex.join(words)


def _unpack(packed: bytes) -> Job:
    kind, fields, definition = pickle.loads(packed)
    job: Job = kind(**fields)
    if definition:
        register_task(job.task, definition)
    return job


def agent_label(agent: str | Factory) -> str:
    """What tables call an agent that has no label of its own."""
    return agent if isinstance(agent, str) else factory_name(agent).partition(":")[2].strip("<>")


def as_words(values: Mapping[str, Any]) -> list[str]:
    """key:value words, as the command line takes them."""
    listed = {key: value if isinstance(value, list) else [value] for key, value in plain(values).items()}
    return [f"{key}:{','.join(map(str, items))}" for key, items in listed.items()]
