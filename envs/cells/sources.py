"""Channels from several cells to the same users: a set of channels with an axis `cell`, or a function."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...channels.dataset import ChannelSet, by_path
from ...channels.layout import FLAG
from ...channels.tensors import without_tensors
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from ...common.errors import InputError
from ...mimo.cells import local_order
from ...mimo.limits import MAX_CELLS
from ..config import Config
from ..sources.base import Draw, Function, Piece, Source
from ..sources.opening import configured, defaults_with, open_channels
from ..sources.stored import CACHED_ENTRIES, Stored, in_beamspace
from ..stages import Selected, Stage

_FUNCTION_AXES = "realization,cell,user,antenna"
_FUNCTION_SHAPE = "(count, cells, cells × users, antennas)"
_MOST_USERS_BY_DEFAULT = 32
"""A set with more for each cell is a pool to draw the task's number from."""
_ENTRIES_AT_ONCE = 2**17
"""Of channels at the antennas. All cells' to all users would be the largest array of a reset by far."""


@dataclass(frozen=True, kw_only=True)
class CellsDraw(Draw):
    """`reduced` is (B, C, K, M): each cell's own users, for whom it chooses its beams."""

    effective: ComplexArray
    """(B, C, J, N): all users through each cell's beams, with its own first."""
    gains: FloatArray
    """(B, C, J): ‖h‖² at the antennas."""


class FunctionOfCells(Function):
    """A user's model: `channels(rng, count)` returns (count, cells, users of all cells, antennas)."""

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        cells, users = self.config.cells or 1, self.config.users
        channel = self._call(rng, count, cells, cells * users)
        local = stage.reduce(channel)[:, np.arange(cells)[:, None], local_order(cells, users)]
        local = local.reshape(count * cells, *local.shape[2:])
        own = local[:, :users].copy()
        return CellsDraw(
            reduced=_by_episode(own, count),
            effective=_by_episode(stage.adapt(own)(local), count),
            gains=np.vecdot(channel, channel).real,
        )


class StoredCells(Stored):
    """With exactly C·K users, user j is in cell j // K. With more, each joins its strongest cell."""

    def __init__(self, config: Config, channels: ChannelSet) -> None:
        self._order = local_order(config.cells or 1, config.users)
        self._members: dict[int, list[IntArray]] = {}
        """For each realization of a pool: the users that each cell may draw."""
        super().__init__(config, channels)

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        return self.draw_piece(rng, Piece(count, slice(None)), stage, index)

    def draw_piece(self, rng: np.random.Generator, piece: Piece, stage: Stage, index: Any = None) -> Draw:
        rows, users = map(piece.of, self._choose(rng, piece.total, index))
        count = len(rows)
        links = self._links[rows]
        local = users[:, self._order].reshape(links.size, -1)
        own, effective = self._through_beams(links.ravel(), local, stage)
        return CellsDraw(
            reduced=_by_episode(own, count),
            effective=_by_episode(effective, count),
            origin=self.origin(rows, users),
            gains=self.channels.gains[links[..., None], users[:, None]],
        )

    def whole(self, rows: IntArray, users: IntArray) -> ComplexArray:
        """(B, C, J, M): every base station's channels to these episodes' users, as their owner has them."""
        links = self._links[rows]
        channel = self.channels.take(links.ravel(), users.repeat(links.shape[1], axis=0))
        return _by_episode(self.channels.as_owned(channel), len(rows))

    def _realization_links(self) -> IntArray:
        return self.channels.by_cell[:, : self.config.cells]

    def _membership(self) -> str:
        config = self.config
        if self.pooled:
            return (
                f" In each episode, {config.cells} cells each draw {config.users} users that hear them best."
            )
        return f" Users 0 to {config.users - 1} are the first cell's, and so on."

    def _through_beams(
        self, links: IntArray, users: IntArray, stage: Stage
    ) -> tuple[ComplexArray, ComplexArray]:
        """`reduced` and `effective` for single cells, each with a row of users that begins with its own."""
        channels = self.channels
        served = self.config.users
        if isinstance(stage, Selected) and channels.gains.size * channels.antennas <= CACHED_ENTRIES:
            # Of the other cells' users only the chosen beams matter, which is a small share of the table.
            table = in_beamspace(channels)
            own = table[links[:, None], users[:, :served]]
            starts = (links[:, None] * channels.users + users) * channels.antennas
            return own, table.take(starts[..., None] + stage.cells(own)[:, None])
        own_parts, effective_parts = [], []
        at_once = max(1, _ENTRIES_AT_ONCE // (max(users.shape[1], stage.beams_held) * channels.antennas))
        for start in range(0, len(links), at_once):
            part = slice(start, start + at_once)
            reduced = self._reduced(links[part], users[part], stage)
            own_parts.append(reduced[:, :served].copy())
            effective_parts.append(stage.adapt(own_parts[-1])(reduced))
        return np.concatenate(own_parts), np.concatenate(effective_parts)

    def _keep_full_cells(self) -> None:
        for row in self.rows.tolist():
            gains = self.channels.gains[self._links[row]][:, self.pool]
            best = np.where(gains.any(0), gains.argmax(0), -1)
            self._members[row] = [self.pool[best == cell] for cell in range(len(gains))]
            counts = list(map(len, self._members[row]))
            if min(counts) < self.config.users:
                raise InputError(
                    f"users is {self.config.users}, but cell {np.argmin(counts)} is the strongest for only "
                    f"{min(counts)} users in realization {row} and channel_part {self.config.channel_part}"
                )

    def _pick_users(self, rng: np.random.Generator, rows: IntArray) -> IntArray:
        picks = [
            [rng.choice(own, self.config.users, replace=False) for own in self._members[row]]
            for row in rows.tolist()
        ]
        return np.sort(picks).reshape(len(rows), -1)


def _by_episode(single_cells: ComplexArray, count: int) -> ComplexArray:
    return single_cells.reshape(count, -1, *single_cells.shape[1:])


def _probe(function: Callable[..., Any], rng: np.random.Generator, count: int) -> NDArray[Any]:
    channel = np.asarray(without_tensors(function(rng, count)))
    if channel.ndim != 4:
        raise InputError(f"the channel function returned shape {channel.shape}, not {_FUNCTION_SHAPE}")
    return channel


def make_cells_source(config_class: type[Config], options: dict[str, Any], preset: dict[str, Any]) -> Source:
    """The source for checked options. The channels set the defaults of `cells` and `users`."""
    options = {key: value for key, value in options.items() if key != "cells" or value is not None}
    given = by_path(options.get("channels", preset.get("channels")))
    if given is None:
        raise InputError("the paper's channel model has one cell, so Cells needs channels")
    if callable(given):
        channels = open_channels(functools.partial(_probe, given), _FUNCTION_AXES, options)
    else:
        channels = open_channels(given, options.get("channel_axes"), options)
    stations = channels.by_cell.shape[1]
    cells: int = options.get("cells") or stations
    if "cells" not in options and stations == 1 and not channels.has_cells:
        raise InputError(
            f"Cells needs channels from several base stations. Name every axis with {FLAG}, and call theirs cell"
        )
    if cells > stations:
        raise InputError(
            f"cells is {cells}, but the channels come from {stations}. Draw more with "
            f"`fairbeam channels umi --masts {cells} --out FILE`"
        )
    if cells > MAX_CELLS:
        raise InputError(f"the channels come from {cells:,} cells, above the limit of {MAX_CELLS}")
    defaults: dict[str, Any] = defaults_with(channels, given, preset) | {"cells": cells}
    each, spare = divmod(channels.users, stations)
    if callable(given) and (spare or cells != stations or options.get("users", each) != each):
        raise InputError(
            f"the channel function returns {stations} cells and {channels.users} users, but it must return "
            f"{_FUNCTION_SHAPE}, where cells is {cells} and users is {options.get('users', each or 1)}"
        )
    if callable(given) or (not spare and each <= _MOST_USERS_BY_DEFAULT and not channels.record):
        defaults["users"] = each
    elif channels.record:
        defaults["users"] = min(defaults.get("users", each), channels.record.options.get("users", each))
    config = configured(config_class, defaults, options | {"channels": given})
    return FunctionOfCells(config) if callable(given) else StoredCells(config, channels)
