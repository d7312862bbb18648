"""One agent on one task with one seed, with every default spelt out."""

import dataclasses
import functools
import hashlib
import json
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, ClassVar

import cloudpickle
import numpy as np

from ...agents import AGENTS, Agent, Traits
from ...agents.base import Env
from ...agents.pretrained import has_policy, read_shipped
from ...agents.registry import revive
from ...agents.spec import AgentLike, AgentSpec, resolve
from ...agents.storage import SavedAgent
from ...common.digests import digest
from ...common.options import build, plain
from ...common.shell import command_line
from ...envs import TASKS, Config, Episodes, FairBeamEnv, FairBeamVectorEnv, Task, register_task
from ...envs.rf import own_beamformer
from ...envs.tasks import BUILT_IN_TASKS, task_id, task_name, with_module
from .digests import fairbeam_digest
from .packing import PackedAgent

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
    """The settings in its configuration that the user didn't give."""
    setting: str = ""
    """What tables and folders call the task with these options."""
    point: dict[str, Any] = field(default_factory=dict)
    """Its place in a sweep."""
    folder_name: str | None = None
    """Names its folder in place of `setting`, so that points which are the same to this agent share one run."""
    saved: SavedAgent | None = None
    """What `pretrained` or `load` stands for."""
    packed: PackedAgent | None = None
    """The agent itself. The record of a finished job has none, as a file never decides which code is imported."""

    @property
    def spec(self) -> AgentSpec:
        """Of its agent."""
        assert self.packed, "the record of a job can't make its agent"
        return self.packed.spec

    @property
    def traits(self) -> Traits:
        """Of its agent."""
        return (
            self.spec.traits_with(self.hyperparams) if self.packed else AGENTS.get(self.agent, Agent).traits
        )

    @property
    def seeded(self) -> bool:
        """Whether the seed may change how its agent behaves throughout, as it does for one that trains.

        A search's luck is new in each episode, so it doesn't count.
        """
        untrained = self.traits.learns and not (self.pretrained or self.load)
        return self.traits.seeded or self.n_timesteps > 0 or untrained

    @property
    def lacks_training_channels(self) -> bool:
        """Whether making its agent may draw channels, while all that there are get scored."""
        return self.traits.seeded and self.config.stored and self.config.channel_part[0] == 0

    @property
    def definition(self) -> Task:
        """Of its task."""
        return TASKS[self.task]

    @property
    def kind(self) -> type[Episodes]:
        """Of its task, with the study's options."""
        return self.definition.kind.variant(self.config.options())

    @property
    def reference(self) -> AgentLike:
        """The agent that its score is a share of."""
        return self.kind.reference or self.definition.reference

    @property
    def fault(self) -> str | None:
        """Why no other process can run it."""
        return self.packed.fault if self.packed else None

    @property
    def can_travel(self) -> bool:
        """Whether another process can run it."""
        return self.fault is None

    def env_options(self) -> dict[str, Any]:
        """The study's options, with the form of action that its agent gives. The channels are the same for all."""
        return self.config.options() | self.spec.task_options(self.task, self.config)

    def make_env(self) -> FairBeamVectorEnv:
        """The environment that the agent is scored on."""
        return FairBeamVectorEnv(1, self.task, **self.env_options())

    def make_agent(self) -> Agent:
        """The agent before this job's training. Of a set of channels, it may train on those before the scored part."""
        options = self.env_options()
        if self.config.stored and (self.n_timesteps > 0 or self.traits.seeded):
            options["channel_part"] = (0, self.config.channel_part[0])
        return self.agent_on(FairBeamEnv(self.task, **options))

    def agent_on(self, env: Env) -> Agent:
        """The agent before this job's training, on any environment."""
        defaults = self.defaults.get("hyperparams", {})
        given = {key: value for key, value in self.hyperparams.items() if key not in defaults}
        if self.saved is not None:
            return revive(self.saved, env, self.seed, given, self.spec)
        return self.spec.make(env, self.seed, given)

    def baseline(self, agent: AgentLike) -> "Job":
        """Another agent, with its default settings, on the same episodes. A learner has the zoo's policy."""
        spec = resolve(agent)
        pretrained = has_policy(spec.name, self.task)
        return Job(
            agent=spec.name,
            label=spec.label,
            packed=PackedAgent(spec),
            hyperparams=spec.typed(spec.bound),
            pretrained=pretrained,
            saved=read_shipped(spec.name, self.task) if pretrained else None,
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
                "env_kwargs": self._recorded_options(),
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
        """A hash of all that decides its numbers. Names, paths and descriptions are no part of it."""
        assert self.packed
        config, saved = self.config, self.saved
        kept = ("hyperparams", "seed", "eval_episodes", "n_timesteps", "channels_sha256")
        content = {key: value for key, value in self.stored().items() if key in kept}
        content["release"] = [release(), fairbeam_digest()]
        content["options"] = plain(config.options() | {"channels": None, "rf": None})
        content["task"] = self.task  # It decides tuned hyperparameters.
        content["agent"] = [self.packed.digest, *(each.digest for each in self.spec.inner(self.hyperparams))]
        content["weights"] = saved.deciding() if saved else None
        # A set of channels counts by its content, and a model of them by its name or its code.
        channels = None if config.stored else config.channels
        content["physics"] = digest([channels, own_beamformer(config.rf) or config.rf, self.definition.kind])
        reference = resolve(self.reference)
        content["reference"] = [reference.digest, plain(reference.bound)]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def changed_options(self) -> dict[str, Any]:
        """The options that differ from the task's own."""
        defaults = self.definition.config().options()
        options = self._recorded_options()
        return {key: value for key, value in options.items() if _differs(value, defaults[key])}

    def _recorded_options(self) -> dict[str, Any]:
        """A function of channels comes with the task, and no file can hold it."""
        options = self.config.options()
        return {key: value for key, value in options.items() if key != "channels" or not callable(value)}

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
        return command_line(words)


def _unpack(packed: bytes) -> Job:
    kind, fields, definition = pickle.loads(packed)
    job: Job = kind(**fields)
    if definition:
        register_task(job.task, definition)
    return job


def _differs(value: object, default: object) -> bool:
    """A task's own array of channels is recorded as the path of a copy."""
    return isinstance(default, np.ndarray) or value != default


def as_words(values: Mapping[str, Any]) -> list[str]:
    """key:value words, as the command line takes them."""
    listed = {key: value if isinstance(value, list) else [value] for key, value in plain(values).items()}
    return [f"{key}:{','.join(map(str, items))}" for key, items in listed.items()]
