"""Chooses the source for an environment's options. Given channels also set some of the defaults."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ...channels.dataset import ChannelSet, by_path, load_channels
from ...channels.shipped import RAYLEIGH, SPARSE, TRAINING_PART, is_fading, is_shipped
from ...common.errors import InputError
from ...common.options import checked
from ...mimo.limits import MAX_USERS
from ..config import NO_PHASE_SHIFTERS, Config
from .base import SAMPLE_SEED, Function, Model, Source
from .fading import Rayleigh, Sparse
from .stored import Stored

_EITHER = (
    ("snr_db", "noise_dbm"),
    ("noise_dbm", "snr_db"),
    ("chains", "chains_per_group"),
    ("chains_per_group", "chains"),
)
"""Options that say the same thing in two ways."""
_AGENTS_STAGES = ("digital", "free")
"""Those that a study puts in place of a task's own, for the reference and for agents that choose the beams."""
_FADING: dict[str, tuple[Callable[[Config], Source], dict[str, Any]]] = {
    RAYLEIGH: (Rayleigh, {}),
    SPARSE: (Sparse, {"paths": 3, "azimuth_spread_deg": 60.0, "elevation_spread_deg": 30.0}),
}


def open_channels(given: Any, axes: str | None, options: dict[str, Any]) -> ChannelSet:
    """The set of a file or an array, or a sample of a function's channels."""
    probe = given(np.random.default_rng(SAMPLE_SEED), 2) if callable(given) else given
    channels = load_channels(
        probe, options.get("channel_key"), axes, options.get("antennas"), options.get("users")
    )
    for warning in [] if callable(given) else channels.warnings:
        warnings.warn(warning, stacklevel=1)
    return channels


def recorded(channels: ChannelSet) -> dict[str, Any]:
    """The options that a file of `fairbeam channels` brings."""
    return checked(Config, channels.record.options, "option") if channels.record else {}


def defaults_with(channels: ChannelSet, given: Any, preset: dict[str, Any]) -> dict[str, Any]:
    """A task's options on these channels."""
    defaults = recorded(channels) | preset
    defaults["antennas"] = channels.shape
    defaults |= _stage_on_other_channels(preset, recorded(channels).get("rf", "digital"))
    if is_shipped(given):
        defaults["channel_part"] = TRAINING_PART
    return defaults


def _stage_on_other_channels(preset: dict[str, Any], rf: str) -> dict[str, Any]:
    """A task's RF stage is made for its own channels, unless its agent chooses the beams."""
    return {} if preset.get("rf") == "free" else {"rf": rf}


def merged(defaults: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """The user's options over the defaults, less those defaults that the options would contradict."""
    displaced = [other for key, other in _EITHER if options.get(key) is not None]
    displaced += {"digital": [*NO_PHASE_SHIFTERS], "matched": ["chains"]}.get(options.get("rf", ""), [])
    return {key: value for key, value in defaults.items() if key not in displaced} | options


def configured(config_class: type[Config], defaults: dict[str, Any], options: dict[str, Any]) -> Config:
    """The user's options over the defaults, with a warning of each that doesn't do what it seems to."""
    config = config_class(**merged(defaults, options))
    idle = config.idle_options()
    if config.rf in _AGENTS_STAGES and options.keys() == config.options().keys():
        # It is made again from `Config.options`, perhaps of a task whose own stage uses these.
        idle = {name: cause for name, cause in idle.items() if name not in config.idle_on_this_stage()}
    for name, cause in idle.items():
        usual = getattr(config_class, name)
        if getattr(config, name) not in (usual, defaults.get(name, usual)):
            warnings.warn(f"{name} has no effect beside {cause}", stacklevel=1)
    usual_dbm = defaults.get("power_dbm", Config.power_dbm)
    if config.snr_db is not None and config.power_dbm != usual_dbm:
        warnings.warn(
            "beside snr_db, power_dbm changes only the energy efficiency and the noise of any pilots",
            stacklevel=1,
        )
    return config


def _fading(config_class: type[Config], name: str, options: dict[str, Any], preset: dict[str, Any]) -> Source:
    """These models have no path loss, so a task's noise doesn't suit them."""
    source, defaults = _FADING[name]
    defaults = merged(preset, {"snr_db": 10.0} | defaults | _stage_on_other_channels(preset, "digital"))
    return source(configured(config_class, defaults, options))


def make_source(config_class: type[Config], options: dict[str, Any], preset: dict[str, Any]) -> Source:
    """The source for checked options. Given channels set the defaults of `users`, `antennas` and `rf`."""
    given = by_path(options.get("channels", preset.get("channels")))
    if given is None:
        return Model(configured(config_class, preset, options))
    if is_fading(given):
        return _fading(config_class, given, options, preset)
    channels = open_channels(given, options.get("channel_axes"), options)
    defaults = defaults_with(channels, given, preset)
    if not (channels.record and defaults.get("users", math.inf) <= channels.served.sum(1).max()):
        defaults["users"] = recorded(channels).get("users", channels.users)
    if options.get("users", defaults["users"]) > MAX_USERS:
        raise InputError(
            f"the channels have {channels.users:,} users, above the limit of {MAX_USERS:,}. To draw K of "
            "them in each episode, set users:K. If the axes are misread, name them with --channel-axes"
        )
    config = configured(config_class, defaults, options | {"channels": given})
    if (cells := channels.by_cell.shape[1]) > 1 and config.users == channels.users:
        warnings.warn(
            f"each of the {cells} cells counts as a realization, and serves all {channels.users} users. "
            "Use --env Cells, or set users:K to draw users that hear their cell best",
            stacklevel=1,
        )
    return Function(config) if callable(given) else Stored(config, channels)
