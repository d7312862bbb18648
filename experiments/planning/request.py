"""What the user asked for: flags over a configuration file, checked once."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from ...agents.base import MAX_SEED
from ...agents.pretrained import ZOO_VERSION
from ...agents.spec import AgentLike, resolve
from ...channels.tensors import without_tensors
from ...common.errors import InputError, describe
from ...common.files import check_version, user_path
from ...common.options import Between, checked, choose
from ...envs.tasks import DEFAULT_TASK, all_options, import_task
from .config_files import read_mapping
from .job import CONFIG, FORMAT_VERSION
from .sweep import Sweep, read_sweep

Seed = Annotated[int, Between(0, MAX_SEED)]
Episodes = Annotated[int, Between(1, 1e7)]
Workers = Annotated[int, Between(1, 1024)]

_ALIASES = {"agent": "agents", "algo": "agents", "env": "envs"}
_ALSO_HYPERPARAMS = ("n_timesteps", "budget", "device")
_CHANNEL_KEYS = ("channels", "channel_key", "channel_axes")


@dataclass(frozen=True)
class Given:
    """An agent as it was given: a name with any hyperparameters after it, or anything else that `resolve` takes."""

    agent: AgentLike
    label: str | None = None


@dataclass(frozen=True)
class Request:
    """The keywords of `train` and `compare`, which are also the flags and the keys of a configuration file."""

    agents: tuple[Given, ...] = ()
    envs: tuple[str, ...] = (DEFAULT_TASK,)
    env_kwargs: dict[str, Any] = field(default_factory=dict)
    hyperparams: dict[str, Any] = field(default_factory=dict)
    budget: Annotated[int, Between(1, 1e9)] | None = None
    seed: Seed = 0
    seeds: Annotated[int, Between(1, 10_000)] | None = None
    alphas: tuple[Annotated[float, Between(0)], ...] = ()
    sweep: dict[str, Any] = field(default_factory=dict)
    eval_episodes: Episodes | None = None
    n_timesteps: Annotated[int, Between(0, 1e12)] | None = None
    pretrained: bool = False
    zoo_version: Annotated[int, Between(1, ZOO_VERSION)] = ZOO_VERSION
    load: str | None = None
    device: str | None = None
    channels: str | None = None
    channel_key: str | None = None
    channel_axes: str | None = None
    export: str | None = None
    log_folder: str | None = None
    workers: Workers = 1
    scheduler: str | None = None
    json: bool = False
    label: str | None = None
    channels_sha256: str | None = None
    format_version: int | None = None
    config: str | None = field(default=None, compare=False)

    @property
    def several(self) -> bool:
        """Whether it needs a comparison."""
        return len(self.agents) > 1 or len(self.envs) > 1 or bool(self.seeds or self.swept or self.scheduler)

    @property
    def swept(self) -> Sweep:
        """The values of each swept key. `alphas` is the sweep of alpha."""
        return self.sweep | ({"alpha": self.alphas} if self.alphas else {})

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """A mistake found inside the block also names the configuration file, which may hold it."""
        try:
            yield
        except (InputError, OSError) as error:
            source = f" (with the settings of {self.config})" if self.config else ""
            raise InputError(describe(error) + source) from None


def pairs(items: Any) -> dict[str, Any]:
    """A mapping from one, or from words such as key:value and key=value."""
    if items is None or isinstance(items, Mapping):
        return dict(items or {})
    result: dict[str, Any] = {}
    for item in items if isinstance(items, list | tuple) else str(items).split():
        found = re.fullmatch(r"\s*([\w-]+)\s*[:=]\s*(.+?)\s*", str(item), re.DOTALL)
        if not found:
            raise InputError(f"expected key:value or key=value, not {item!r}")
        key, value = found.groups()
        if key in result:
            raise InputError(f"{key!r} is given twice")
        result[key] = None if value.lower() in ("none", "null") else value
    return result


def read_request(settings: Mapping[str, Any]) -> Request:
    """The settings, over those of their configuration file, over those of the run that they load."""
    values = _clean(settings)
    if values.get("config"):
        path = user_path(values["config"])
        path = path / CONFIG if path.is_dir() else path
        changed = any(
            values.get(key) for key in ("agents", "envs", "env_kwargs", "hyperparams", "budget", "sweep")
        )
        values = _merge(_read_file(path, keep_defaults=not changed), values)
        values["config"] = str(path)
    if values.get("load") and (user_path(values["load"]) / CONFIG).is_file():
        earlier = _read_file(user_path(values["load"]) / CONFIG, keep_defaults=False)
        kept = ("envs", "env_kwargs", "seed", "eval_episodes", "channels_sha256")
        values = _merge({key: earlier[key] for key in kept if key in earlier}, values)
    return Request(**values)


def _clean(given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings under their own names and types."""
    known = [*_ALIASES, *(each.name for each in dataclasses.fields(Request))]
    values: dict[str, Any] = {}
    for key, value in given.items():
        name = choose(key, known, "key")
        name = _ALIASES.get(name, name)
        if name in values:
            raise InputError(f"the key {key!r} is given twice")
        values[name] = value
    agents = _agents(values.pop("agents")) if "agents" in values else None
    if "envs" in values:  # Before the options, as a task's module may bring some of its own
        envs = values["envs"].split() if isinstance(values["envs"], str) else values["envs"]
        names = checked(Request, {"envs": envs}, "key")["envs"]
        values["envs"] = tuple(dict.fromkeys(map(import_task, names))) or (DEFAULT_TASK,)
    options = _options(values)
    if "hyperparams" in values:
        values["hyperparams"] = pairs(values["hyperparams"])
    if "sweep" in values:
        values["sweep"] = read_sweep(pairs(values["sweep"]))
        if values.get("alphas") and "alpha" in values["sweep"]:
            raise InputError("alpha is swept twice: by alphas, and by sweep")
    values = checked(Request, values, "key") | {"env_kwargs": options}
    return values if agents is None else values | {"agents": agents}


def _agents(value: Any) -> tuple[Given, ...]:
    if isinstance(value, Mapping):
        return tuple(Given(agent, str(label)) for label, agent in value.items())
    listed = (
        value.split() if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
    )
    return tuple(Given(agent) for agent in listed)


def _options(values: dict[str, Any]) -> dict[str, Any]:
    """Takes the environment's options out of the values, with those that have flags of their own."""
    options = pairs(values.pop("env_kwargs", None))
    for key in _CHANNEL_KEYS:
        value = values.pop(key, None)
        if value is not None and options.get(key) is not None:
            raise InputError(f"{key!r} is given twice")
        if value is not None:
            options[key] = value
    if "channels" in options:
        options["channels"] = without_tensors(options["channels"])
    options = checked(all_options(), options, "option")
    if isinstance(options.get("channels"), os.PathLike):
        options["channels"] = os.fspath(options["channels"])
    if not isinstance(options.get("channels"), str | np.ndarray | None):
        raise InputError("channels must be the path of a file, a NumPy array or a tensor")
    return options


def _read_file(path: Path, keep_defaults: bool) -> dict[str, Any]:
    """A run's configuration spells out its defaults, which must not follow it to other settings."""
    try:
        content = read_mapping(path)
        version = checked(Request, {"format_version": content.get("format_version", 1)}, "key")
        check_version(version["format_version"], FORMAT_VERSION)
        if "config" in map(_spelt, content):
            raise InputError("one configuration file can't name another")
        if "defaults" in content:  # A run wrote it. Those of the first zoo don't name it.
            content.setdefault("zoo_version", 1 if content.get("pretrained") else ZOO_VERSION)
        defaults = content.pop("defaults", {})
        return _clean(content if keep_defaults else _without(content, defaults))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(describe(error)) from None


def _without(content: Any, defaults: Any) -> Any:
    if not isinstance(content, dict) or not isinstance(defaults, dict):
        return content
    return {
        key: _without(value, defaults.get(key))
        for key, value in content.items()
        if key not in defaults or defaults[key] != value
    }


def _merge(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """`above` overrides `below`, key by key inside the two mappings."""

    def names(values: dict[str, Any]) -> list[str]:
        agents = [each.agent for each in values.get("agents", ())]
        words = [each if isinstance(each, str) else resolve(each).name for each in agents]
        return [_spelt(word.partition(",")[0]) for word in words]

    own = {_spelt(key) for key in above.get("hyperparams", {})}
    dropped = own & set(_ALSO_HYPERPARAMS)
    if "format_version" in below and names(above) not in ([], names(below)):  # Another agent than the run's
        dropped |= {"hyperparams", "n_timesteps", "pretrained", "zoo_version", "load", "label"}
    if "channels" in above.get("env_kwargs", {}):
        dropped.add("channels_sha256")
    below = {key: value for key, value in below.items() if key not in dropped}
    own |= above.keys() & set(_ALSO_HYPERPARAMS)
    left = {key: value for key, value in below.get("hyperparams", {}).items() if _spelt(key) not in own}
    options = below.get("env_kwargs", {}) | above.get("env_kwargs", {})
    return below | above | {"env_kwargs": options, "hyperparams": left | above.get("hyperparams", {})}


def _spelt(name: str) -> str:
    return name.strip().lower().replace("-", "_")
