"""What the user asked for: flags over a configuration file, checked once."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from ...agents import storage
from ...agents.base import MAX_SEED
from ...common.options import Between, InputError, checked, choose, user_path
from ...envs import Config
from ...envs.tasks import DEFAULT_TASK, task_name
from ..running import folders
from .config_files import read_mapping

Seed = Annotated[int, Between(0, MAX_SEED)]
Episodes = Annotated[int, Between(1, 1e7)]
Workers = Annotated[int, Between(1, 1024)]

_ALIASES = {"agent": "agents", "algo": "agents", "env": "envs"}
_ALSO_HYPERPARAMS = ("n_timesteps", "budget", "device")
_CHANNEL_KEYS = ("channels", "channel_key", "channel_axes")


@dataclass(frozen=True)
class Request:
    """The flags of `train` and `compare`, which are also the keys of a configuration file."""

    agents: tuple[str, ...] = ()
    envs: tuple[str, ...] = (DEFAULT_TASK,)
    env_kwargs: dict[str, Any] = field(default_factory=dict)
    hyperparams: dict[str, Any] = field(default_factory=dict)
    budget: Annotated[int, Between(1, 1e9)] | None = None
    seed: Seed = 0
    seeds: Annotated[int, Between(1, 10_000)] | None = None
    alphas: tuple[Annotated[float, Between(0)], ...] = ()
    eval_episodes: Episodes | None = None
    n_timesteps: Annotated[int, Between(0, 1e12)] | None = None
    pretrained: bool = False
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


def pairs(items: Any) -> dict[str, Any]:
    """A mapping from one, or from words such as key:value and key=value."""
    if items is None or isinstance(items, Mapping):
        return dict(items or {})
    result: dict[str, Any] = {}
    for item in items if isinstance(items, list) else str(items).split():
        if not (found := re.fullmatch(r"\s*([\w-]+)\s*[:=]\s*(.+?)\s*", str(item), re.DOTALL)):
            raise InputError(f"expected key:value or key=value, not {item!r}")
        if found[1] in result:
            raise InputError(f"{found[1]!r} is given twice")
        result[found[1]] = None if found[2].lower() in ("none", "null") else found[2]
    return result


def read_request(flags: Mapping[str, Any]) -> tuple[Request, Path | None]:
    """The request, and the configuration file behind it. With `load`, the run's own comes first."""
    flags = dict(flags)
    path = user_path(flags.pop("config")) if "config" in flags else None
    values = _clean(flags)
    if path is not None:
        path = path / folders.CONFIG if path.is_dir() else path
        changed = any(values.get(key) for key in ("agents", "envs", "env_kwargs", "hyperparams", "budget"))
        values = _merge(_read_file(path, keep_defaults=not changed), values)
    if (run := values.get("load")) and (user_path(run) / folders.CONFIG).is_file():
        earlier = _read_file(user_path(run) / folders.CONFIG, keep_defaults=False)
        kept = ("envs", "env_kwargs", "seed", "eval_episodes", "channels_sha256")
        values = _merge({key: earlier[key] for key in kept if key in earlier}, values)
    return Request(**values), path


def _clean(given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings under their own names and types."""
    values: dict[str, Any] = {}
    for key, value in given.items():
        name = choose(key, [*_ALIASES, *(each.name for each in dataclasses.fields(Request))], "key")
        if (name := _ALIASES.get(name, name)) in values:
            raise InputError(f"the key {key!r} is given twice")
        if name in ("env_kwargs", "hyperparams"):
            value = pairs(value)
        values[name] = value.split() if name in ("agents", "envs") and isinstance(value, str) else value
    values = checked(Request, values, "key")
    if "envs" in values:
        values["envs"] = tuple(dict.fromkeys(map(task_name, values["envs"]))) or (DEFAULT_TASK,)
    moved = {key: value for key in _CHANNEL_KEYS if (value := values.pop(key, None)) is not None}
    options = checked(Config, values.get("env_kwargs", {}), "option")
    if twice := [key for key in moved if options.get(key) is not None]:
        raise InputError(f"{twice[0]!r} is given twice")
    values["env_kwargs"] = options | moved
    if not isinstance(values["env_kwargs"].get("channels"), str | None):
        raise InputError("channels must be the path of a file")
    return values


def _read_file(path: Path, keep_defaults: bool) -> dict[str, Any]:
    """A run's configuration spells out its defaults, which must not follow it to other settings."""
    try:
        content = read_mapping(path)
        version = checked(Request, {"format_version": content.get("format_version", 1)}, "key")
        storage.check_version(version["format_version"], folders.FORMAT_VERSION)
        defaults = content.pop("defaults", {})
        return _clean(content if keep_defaults else _without(content, defaults))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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
        return [_spelt(word.partition(",")[0]) for word in values.get("agents", ())]

    own = {_spelt(key) for key in above.get("hyperparams", {})}
    dropped = own & set(_ALSO_HYPERPARAMS)
    if "format_version" in below and names(above) not in ([], names(below)):  # Another agent than the run's
        dropped |= {"hyperparams", "n_timesteps", "pretrained", "load", "label"}
    if "channels" in above.get("env_kwargs", {}):
        dropped.add("channels_sha256")
    below = {key: value for key, value in below.items() if key not in dropped}
    own |= above.keys() & set(_ALSO_HYPERPARAMS)
    left = {key: value for key, value in below.get("hyperparams", {}).items() if _spelt(key) not in own}
    options = below.get("env_kwargs", {}) | above.get("env_kwargs", {})
    return below | above | {"env_kwargs": options, "hyperparams": left | above.get("hyperparams", {})}


def _spelt(name: str) -> str:
    return name.strip().lower().replace("-", "_")


@contextlib.contextmanager
def naming(config: Path | None) -> Iterator[None]:
    """A mistake found inside the block also names the configuration file, which may hold it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} (with the settings of {config})" if config else str(error)) from None
