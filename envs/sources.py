"""Where channels come from: the paper's model, a stored set, or a user's function."""

import functools
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..channels.dataset import ChannelSet, by_path, load_channels
from ..channels.shipped import TRAINING_PART, is_shipped
from ..common.dtypes import ComplexArray, FloatArray, IntArray
from ..common.errors import InputError
from ..common.options import checked
from ..mimo.beams import beamspace
from ..mimo.channel import move
from ..mimo.limits import MAX_USERS
from .config import Config
from .stages import Digital, Selected, Stage

_SAMPLE_SEED = 7_046_029
_SAMPLE_BATCHES = 64
_SAMPLE_SIZE = 16
CACHED_ENTRIES = 2**22
_SAMPLE_ENTRIES = 2**20
_AT_ONCE = 64
"""Channels whose paths stay in the processor's cache. The numbers that are drawn don't depend on it."""


class NoChannelsError(InputError):
    """An episode was asked of `channel_part=(0, 0)`, which a study gives to an agent if it scores every channel."""


@dataclass(frozen=True)
class Draw:
    """A batch of channels after the RF stage's fixed part."""

    reduced: ComplexArray
    moved: Callable[[np.random.Generator], "Draw"] | None = None
    """Gives the same channels one step later. None if they stand still."""
    origin: dict[str, IntArray] | None = None
    """Their `index` and `users` in a stored set."""
    gains: FloatArray | None = None
    """With several cells: (B, C, J) ‖h‖² at the antennas."""


class Source(ABC):
    """Draws batches of channels."""

    def __init__(self, config: Config) -> None:
        self.config = config

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        """`count` channels. Only a stored set takes an `index`."""

    def sample(self) -> Iterator[ComplexArray]:
        """Channels at the antennas to choose beams from. They don't depend on any episode's seed."""
        rng = np.random.default_rng(_SAMPLE_SEED)
        stage = Digital(self.config.antennas, math.prod(self.config.antennas))
        return (self.draw(rng, _SAMPLE_SIZE, stage).reduced for _ in range(_SAMPLE_BATCHES))


class Model(Source):
    """The paper's grouped multipath model."""

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        geometry = self.config.geometry(rng, count)
        if self.config.correlation < 1:
            return self._faded(geometry.amplitude, stage.respond(geometry.x, geometry.y), None, rng)
        parts = []
        for start in range(0, count, _AT_ONCE):
            x, y, amplitude = (each[start : start + _AT_ONCE] for each in geometry)
            parts.append(self._faded(amplitude, stage.respond(x, y), None, rng).reduced)
        return Draw(parts[0] if len(parts) == 1 else np.concatenate(parts))

    def _faded(
        self,
        amplitude: FloatArray,
        responses: ComplexArray,
        last: ComplexArray | None,
        rng: np.random.Generator,
    ) -> Draw:
        """The channels with new path gains, or with the `last` ones moved a step."""
        config = self.config
        gains = config.path_gains(rng, len(amplitude))
        gains = gains if last is None else move(last, gains, config.correlation)
        moved = (
            functools.partial(self._faded, amplitude, responses, gains) if config.correlation < 1 else None
        )
        return Draw(config.combine(amplitude, gains, responses), moved)


class Function(Source):
    """A user's model: `channels(rng, count)` returns (count, users, antennas)."""

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        return Draw(stage.reduce(self._call(rng, count, self.config.users)))

    def _call(self, rng: np.random.Generator, count: int, *inner: int) -> ComplexArray:
        channel = np.asarray(self.config.channels(rng, count), dtype=np.complex128)
        expected = (count, *inner, math.prod(self.config.antennas))
        if channel.shape != expected:
            raise InputError(f"the channel function returned shape {channel.shape}, not {expected}")
        if not np.isfinite(channel).all():
            raise InputError("the channel function returned NaN or infinite entries")
        return channel


class Stored(Source):
    """A stored set, or the part of it that `channel_part` names.

    If the set has more users than the task, each episode draws from those that are not blocked. With several
    cells, it draws one cell and users that hear it best.
    """

    def __init__(self, config: Config, channels: ChannelSet) -> None:
        super().__init__(config)
        self.channels = channels
        needed = config.users * (config.cells or 1)
        if needed > channels.users:
            name = "cells × users" if config.cells else "users"
            raise InputError(f"{name} is {needed}, but the channels have only {channels.users}")
        self.pooled = needed < channels.users
        self._all_rows = np.arange(len(channels.by_cell) if config.cells else channels.realizations)
        self.by_user = divides_users(channels, config.users, config.cells)
        self.rows, self.pool = self._part(config.channel_part)
        if self.pooled and not self.empty:
            self._keep_full_cells()

    @property
    def empty(self) -> bool:
        """Whether it was asked to hold no channels."""
        return self.config.channel_part == (0, 0)

    def _part(self, shares: tuple[float, float]) -> tuple[IntArray, IntArray]:
        """The realizations and the users between two shares of the set."""
        users = np.arange(self.channels.users)
        whole = users if self.by_user else self._all_rows
        part = whole[slice(*(round(share * len(whole)) for share in shares))]
        if len(part) == 0 and not self.empty:
            raise InputError(
                f"channel_part {shares} of {len(whole)} channels is empty. A learner, or beams that are fitted, "
                "need enough of them to train and to be scored on separate parts"
            )
        return (self._all_rows, part) if self.by_user else (part, users)

    def _keep_full_cells(self) -> None:
        """Leave out the masts with too few users of their own. With one mast, that is a mistake."""
        config = self.config
        usable = self.channels.served[self.rows][:, self.pool].sum(1)
        full = usable >= config.users
        if self.channels.by_cell.shape[1] > 1:
            if not full.any():
                raise InputError(
                    f"users is {config.users}, but no cell is the strongest for more than {usable.max()} users "
                    f"in channel_part {config.channel_part}"
                )
            self.rows = self.rows[full]
        elif not full.all():
            raise InputError(
                f"users is {config.users}, but realization {self.rows[usable.argmin()]} has only "
                f"{usable.min()} users that are not blocked in channel_part {config.channel_part}"
            )

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        rows, users = self._choose(rng, count, index)
        return Draw(self._reduced(rows, users, stage), origin={"index": rows, "users": users})

    def _choose(self, rng: np.random.Generator, count: int, index: Any) -> tuple[IntArray, IntArray]:
        """Each episode's realization, and its users."""
        if self.empty:
            raise NoChannelsError(
                "there are no channels to train on, as the study scores those from the start. Score only the "
                "last ones, with channel_part:0.8,1"
            )
        index = rng.integers(len(self.rows), size=count) if index is None else np.atleast_1d(index)
        if index.dtype.kind not in "iu" or index.shape not in ((1,), (count,)):
            raise InputError("index must be a whole number, or one for each environment")
        if not ((index >= 0) & (index < len(self.rows))).all():
            raise InputError(f"index must be from 0 to {len(self.rows) - 1}, not {index.squeeze()}")
        rows = self.rows[np.broadcast_to(index, count)]
        users = np.tile(self.pool, (count, 1)) if not self.pooled else self._pick_users(rng, rows)
        return rows, users

    def _reduced(self, rows: IntArray, users: IntArray, stage: Stage) -> ComplexArray:
        channels = self.channels
        if isinstance(stage, Selected) and channels.gains.size * channels.antennas <= CACHED_ENTRIES:
            result: ComplexArray = in_beamspace(channels)[rows[:, None], users]
            return result
        return stage.reduce(channels.take(rows, users))

    def sample(self) -> Iterator[ComplexArray]:
        """The links to users' own base stations, from before this part. A part with none before it uses its own."""
        start = self.config.channel_part[0]
        rows, pool = self._part((0, start) if start else self.config.channel_part)
        channels = self.channels
        rows = channels.by_cell[rows].ravel() if self.config.cells else rows
        places = np.argwhere(channels.served[rows][:, pool])
        for batch in np.array_split(places, 1 + len(places) * channels.antennas // _SAMPLE_ENTRIES):
            yield channels.take(rows[batch[:, 0]], pool[batch[:, 1:]])

    def _pick_users(self, rng: np.random.Generator, rows: IntArray) -> IntArray:
        usable = {row: self.pool[self.channels.served[row, self.pool]] for row in set(rows.tolist())}
        return np.sort([rng.choice(usable[row], self.config.users, replace=False) for row in rows.tolist()])


def divides_users(channels: ChannelSet, users: int, cells: int | None) -> bool:
    """Whether `channel_part` divides the set's users, and not its realizations.

    In a grid of many users, the same user recurs in every realization.
    """
    realizations = len(channels.by_cell) if cells else channels.realizations
    grid = channels.users > max(realizations, 10 * users)
    return users * (cells or 1) < channels.users and (grid or channels.record is not None)


@functools.lru_cache(maxsize=1)  # In a small set the same users come up again and again.
def in_beamspace(channels: ChannelSet) -> ComplexArray:
    everything = channels.take(np.arange(channels.realizations), np.arange(channels.users))
    return beamspace(everything, channels.shape)


def open_channels(given: Any, axes: str | None, options: dict[str, Any]) -> ChannelSet:
    """The set of a file or an array, or a sample of a function's channels."""
    probe = given(np.random.default_rng(_SAMPLE_SEED), 2) if callable(given) else given
    channels = load_channels(
        probe, options.get("channel_key"), axes, options.get("antennas"), options.get("users")
    )
    for doubt in [] if callable(given) else channels.doubts:
        warnings.warn(doubt, stacklevel=1)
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


def make_source(options: dict[str, Any], preset: dict[str, Any]) -> Source:
    """The source for checked options. Given channels set the defaults of `users`, `antennas` and `rf`."""
    if options.get("cells") is not None:
        raise InputError("the option cells is for the task Cells")
    given = by_path(options.get("channels", preset.get("channels")))
    if given is None:
        return Model(Config(**preset | options))
    channels = open_channels(given, options.get("channel_axes"), options)
    defaults = defaults_with(channels, given, preset)
    if not (channels.record and defaults.get("users", math.inf) <= channels.served.sum(1).max()):
        defaults["users"] = recorded(channels).get("users", channels.users)
    if options.get("users", defaults["users"]) > MAX_USERS:
        raise InputError(
            f"the channels have {channels.users:,} users, above the limit of {MAX_USERS:,}. To draw K of "
            "them in each episode, set users:K. If the axes are misread, name them with --channel-axes"
        )
    config = Config(**defaults | options | {"channels": given})
    if (cells := channels.by_cell.shape[1]) > 1 and config.users == channels.users:
        warnings.warn(
            f"each of the {cells} cells counts as a realization, and serves all {channels.users} users. "
            "Use --env Cells, or set users:K to draw users that hear their cell best",
            stacklevel=1,
        )
    return Function(config) if callable(given) else Stored(config, channels)
