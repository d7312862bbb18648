"""Channels from several cells to the same users: a stored set with an axis `cell`, or a function."""

from typing import Any

import numpy as np

from ...channels.dataset import ChannelSet, by_path
from ...channels.layout import FLAG
from ...common.dtypes import IntArray
from ...common.errors import InputError
from ...mimo.limits import MAX_CELLS
from ..config import Config
from ..sources import Draw, Function, Source, Stored, defaults_with, open_channels
from ..stages import Stage

_FUNCTION_AXES = "realization,cell,user,antenna"
_MOST_USERS_BY_DEFAULT = 32
"""A set with more for each cell is a pool to draw the task's number from."""


class FunctionOfCells(Function):
    """A user's model: `channels(rng, count)` returns (count, cells, users of all cells, antennas)."""

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        cells = self.config.cells or 1
        channel = self._call(rng, count, cells, cells * self.config.users)
        return Draw(stage.reduce(channel), gains=np.vecdot(channel, channel).real)


class StoredCells(Stored):
    """With exactly C·K users, user j is in cell j // K. With more, each joins its strongest cell."""

    def __init__(self, config: Config, channels: ChannelSet) -> None:
        self._by_cell = channels.by_cell[:, : config.cells]
        super().__init__(config, channels)

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        rows, users = self._choose(rng, count, index)
        links = self._by_cell[rows]
        reduced = self._reduced(links.ravel(), np.repeat(users, links.shape[1], 0), stage)
        return Draw(
            reduced=reduced.reshape(*links.shape, *reduced.shape[1:]),
            origin={"index": rows, "users": users},
            gains=self.channels.gains[links[..., None], users[:, None]],
        )

    def _members(self, row: int) -> list[IntArray]:
        gains = self.channels.gains[self._by_cell[row]][:, self.pool]
        best = np.where(gains.any(0), gains.argmax(0), -1)
        return [self.pool[best == cell] for cell in range(len(gains))]

    def _keep_full_cells(self) -> None:
        for row in self.rows.tolist():
            counts = list(map(len, self._members(row)))
            if min(counts) < self.config.users:
                raise InputError(
                    f"users is {self.config.users}, but cell {np.argmin(counts)} is the strongest for only "
                    f"{min(counts)} users in realization {row} and channel_part {self.config.channel_part}"
                )

    def _pick_users(self, rng: np.random.Generator, rows: IntArray) -> IntArray:
        members = {row: self._members(row) for row in set(rows.tolist())}
        picks = [
            [rng.choice(own, self.config.users, replace=False) for own in members[row]]
            for row in rows.tolist()
        ]
        return np.sort(picks).reshape(len(rows), -1)


def make_cells_source(options: dict[str, Any], preset: dict[str, Any]) -> Source:
    """The source for checked options. The channels set the defaults of `cells` and `users`."""
    options = {key: value for key, value in options.items() if key != "cells" or value is not None}
    given = by_path(options.get("channels", preset["channels"]))
    if given is None:
        raise InputError("the paper's channel model has one cell, so Cells needs channels")
    channels = open_channels(
        given, _FUNCTION_AXES if callable(given) else options.get("channel_axes"), options
    )
    masts = channels.by_cell.shape[1]
    cells: int = options.get("cells") or masts
    if "cells" not in options and masts == 1 and not channels.has_cells:
        raise InputError(
            f"Cells needs channels with an axis 'cell'. Name the axes with {FLAG}, as cell,user,antenna"
        )
    if cells > masts:
        raise InputError(
            f"cells is {cells}, but the channels come from {masts}. Draw more with "
            f"`fairbeam channels umi --masts {cells} --out FILE`"
        )
    if cells > MAX_CELLS:
        raise InputError(f"the channels come from {cells:,} cells, above the limit of {MAX_CELLS}")
    defaults: dict[str, Any] = defaults_with(channels, given, preset) | {"cells": cells}
    each, spare = divmod(channels.users, cells)
    if callable(given) or (not spare and each <= _MOST_USERS_BY_DEFAULT and not channels.record):
        defaults["users"] = each
    elif channels.record:
        defaults["users"] = min(defaults["users"], channels.record.options.get("users", each))
    config = Config(**defaults | options | {"channels": given})
    return FunctionOfCells(config) if callable(given) else StoredCells(config, channels)
