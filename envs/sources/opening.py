"""Chooses the source for an environment's options. Given channels also set some of the defaults."""

import math
import warnings
from typing import Any

import numpy as np

from ...channels.dataset import ChannelSet, by_path, load_channels
from ...channels.shipped import TRAINING_PART, is_shipped
from ...common.errors import InputError
from ...common.options import checked
from ...mimo.limits import MAX_USERS
from ..config import Config
from .base import SAMPLE_SEED, Function, Model, Source
from .stored import Stored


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
    defaults["rf"] = recorded(channels).get("rf", "digital")
    if is_shipped(given):
        defaults["channel_part"] = TRAINING_PART
    return defaults


def make_source(config_class: type[Config], options: dict[str, Any], preset: dict[str, Any]) -> Source:
    """The source for checked options. Given channels set the defaults of `users`, `antennas` and `rf`."""
    given = by_path(options.get("channels", preset.get("channels")))
    if given is None:
        return Model(config_class(**preset | options))
    channels = open_channels(given, options.get("channel_axes"), options)
    defaults = defaults_with(channels, given, preset)
    if not (channels.record and defaults.get("users", math.inf) <= channels.served.sum(1).max()):
        defaults["users"] = recorded(channels).get("users", channels.users)
    if options.get("users", defaults["users"]) > MAX_USERS:
        raise InputError(
            f"the channels have {channels.users:,} users, above the limit of {MAX_USERS:,}. To draw K of "
            "them in each episode, set users:K. If the axes are misread, name them with --channel-axes"
        )
    config = config_class(**defaults | options | {"channels": given})
    if (cells := channels.by_cell.shape[1]) > 1 and config.users == channels.users:
        warnings.warn(
            f"each of the {cells} cells counts as a realization, and serves all {channels.users} users. "
            "Use --env Cells, or set users:K to draw users that hear their cell best",
            stacklevel=1,
        )
    return Function(config) if callable(given) else Stored(config, channels)
