"""One agent on one task with one seed, with every default spelt out."""

import dataclasses
import functools
import hashlib
import inspect
import json
import os
import shlex
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...agents import Agent, load_agent, make_agent, storage
from ...agents.outside import find_factory
from ...agents.registry import saved_folder
from ...common.options import plain
from ...envs import TASKS, Config, FairBeamEnv, FairBeamVectorEnv
from ...envs.tasks import task_id


@functools.cache
def release() -> str:
    """FairBeam's version."""
    return version("fairbeam")


@dataclass(frozen=True)
class Job:
    """Everything that decides a run's numbers."""

    agent: str
    label: str
    env: str
    env_kwargs: dict[str, Any]
    hyperparams: dict[str, Any]
    seed: int
    eval_episodes: int
    n_timesteps: int = 0
    pretrained: bool = False
    load: str | None = None
    channels_sha256: str | None = None
    defaults: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The settings above that the user didn't give."""

    def make_env(self) -> FairBeamVectorEnv:
        """The environment that the agent is scored on."""
        return FairBeamVectorEnv(1, self.env, **self.env_kwargs)

    def make_agent(self) -> Agent:
        """The agent before this job's training. It trains on the stored channels before the scored part."""
        options = dict(self.env_kwargs)
        if self.n_timesteps > 0 and options["channels"] is not None:
            options["channel_part"] = (0, options["channel_part"][0])
        env = FairBeamEnv(self.env, **options)
        if self.source is None:
            return make_agent(self.agent, env, self.seed, **self.hyperparams)
        return load_agent(self.source, env, self.seed, **self.hyperparams)

    @property
    def decisions(self) -> int:
        """How many actions are scored."""
        return int(self.eval_episodes * self.env_kwargs["horizon"])

    @property
    def source(self) -> str | Path | None:
        """What `load_agent` starts from, if anything."""
        return Path(self.load) if self.load else self.agent if self.pretrained else None

    def config(self) -> dict[str, Any]:
        """As `--config` reads it."""
        result: dict[str, Any] = plain(dataclasses.asdict(self) | {"env": task_id(self.env)})
        return result

    def portable(self) -> "Job":
        """The job with every path as text. A Windows path object can't be unpickled on Linux, nor the reverse."""
        return Job(**_paths_as_text(vars(self)))

    def fingerprint(self) -> str:
        """A hash of the settings and of the files behind them, wherever those files lie."""
        content: dict[str, Any] = self.config() | {"release": release(), "load": None, "defaults": None}
        content["env_kwargs"]["channels"] = None
        if self.source is not None:
            content["load"] = storage.read(saved_folder(self.source, self.env))[0]
        if ":" in self.agent:
            file = getattr(inspect.getmodule(find_factory(self.agent)), "__file__", None)
            content["code"] = file and hashlib.sha256(Path(file).read_bytes()).hexdigest()
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    def command(self) -> str:
        """A command that runs this job."""
        words = ["fairbeam", "train", "--agent", self.agent, "--env", self.env, "--seed", str(self.seed)]
        words += ["-n", str(self.n_timesteps), *["--pretrained"] * self.pretrained]
        words += ["--load", self.load] if self.load else []
        options = without_defaults(self.env, self.env_kwargs)
        for flag, values in (("--env-kwargs", options), ("--hyperparams", self.hyperparams)):
            words += [flag, *as_words(values)] if values else []
        return shlex.join(words)


def _paths_as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _paths_as_text(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_paths_as_text, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def as_words(values: dict[str, Any]) -> list[str]:
    """key:value words, as the command line takes them."""
    listed = {key: value if isinstance(value, list) else [value] for key, value in plain(values).items()}
    return [f"{key}:{','.join(map(str, items))}" for key, items in listed.items()]


def without_defaults(task: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that differ from the task's own."""
    defaults = dataclasses.replace(Config(), **TASKS[task].options).options()
    return {key: value for key, value in options.items() if value != defaults[key]}
