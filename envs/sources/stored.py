"""Episodes from a set of channels, or from a part of it."""

import functools
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...channels.dataset import ChannelSet
from ...channels.formats import own
from ...channels.layout import FLAG
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from ...common.errors import InputError
from ...mimo.beams import beamspace
from ..config import Config
from ..stages import Selected, Stage
from .base import Draw, Source
from .drawn import DRAWN
from .folding import warn_of_folding

CACHED_ENTRIES = 2**22
_SAMPLE_ENTRIES = 2**20
_FEW_DROPS = 10
"""With fewer, the tenth that validates a learner may be less than a drop."""


class NoChannelsError(InputError):
    """An episode was asked of `channel_part=(0, 0)`, which a study gives to an agent if it scores every channel."""


class Stored(Source):
    """A set of channels, or the part of it that `channel_part` names.

    If the set has more users than the task, each episode draws from those that are not blocked. With several
    cells, it draws one cell and users that hear it best. A part holds whole drops, with all their
    subcarriers, times and receive antennas.
    """

    def __init__(self, config: Config, channels: ChannelSet) -> None:
        super().__init__(config)
        self.channels = channels
        self._links = self._realization_links()
        self.drops = np.unique(channels.drops[self._links[:, 0]], return_inverse=True)[1]
        """The drop of each of the task's realizations."""
        self.drop_count = int(self.drops.max()) + 1
        self.folded = self.drop_count < len(self.drops)
        """Whether some realizations share a drop."""
        needed = config.users * self._links.shape[1]
        if needed > channels.users:
            name = "cells × users" if needed > config.users else "users"
            raise InputError(f"{name} is {needed}, but the channels have only {channels.users}")
        self.pooled = needed < channels.users
        self._by_user = divides_users(channels, config.users, config.cells)
        self.rows, self.pool = self._part(config.channel_part)
        if self.pooled and not self.empty:
            self._keep_full_cells()
        warn_of_folding(channels, config)

    @property
    def empty(self) -> bool:
        """Whether it was asked to hold no channels."""
        return self.config.channel_part == (0, 0)

    def snr_db(self) -> FloatArray:
        """The lowest, median and highest ‖h‖²P/σ² of the users, from their best cell if they have one."""
        gains = self.channels.gains[self.channels.served]
        if not gains.any():
            raise InputError("every channel is all zero")
        result: FloatArray = 10 * np.log10(
            np.quantile(gains, [0, 0.5, 1]) * self.config.power_w / self.config.noise_w
        )
        return result

    def divides_as_for(self, problem: Mapping[str, Any]) -> bool:
        """Whether `channel_part` divides the same axis as it did for a saved agent's problem."""
        return divides_users(self.channels, problem["users"], problem.get("cells")) == self._by_user

    def describe(self) -> str:
        """How the set was read, and which of it is scored, in a line."""
        channels, config = self.channels, self.config
        low, median, high = self.snr_db()
        kind = "Real-valued channels" if channels.real else "Channels"
        name = f" in {channels.key}" if channels.key not in (None, "", own.KEY) else ""
        text = (
            f"{kind}{name}: {self._extent()}, {channels.users:,} users, "
            f"{channels.antennas:,} antennas ({config.antennas[0]}×{config.antennas[1]}), "
            f"SNR from {low:.1f} to {high:.1f} dB (median {median:.1f}), rf {config.rf}."
        )
        if blocked := int((channels.gains[self._links].max(1) == 0).sum()):
            kept = "" if self.pooled or config.alpha < 1 else ", which makes those realizations' fair rate 0"
            text += f" {blocked:,} users' channels are all zero{kept}."
        if self.folded:
            text += f" The realizations come from {self.drop_count:,} drop{'s' * (self.drop_count > 1)}."
        text += self._membership()
        if math.dist(config.channel_part, (0, 1)):
            unit, part = ("user", self.pool) if self._by_user else ("realization", self.rows)
            if self._by_drop:
                unit, part = "drop", np.unique(self.drops[self.rows])
            span = f"s {part[0]} to {part[-1]}" if len(part) > 1 else f" {part[0]}"
            text += f" Scored on {unit}{span}."
        return text

    def _extent(self) -> str:
        count, cells = self.channels.by_cell.shape
        return f"{count:,} realization{'s' * (count > 1)}" + (f" of {cells} cells" if cells > 1 else "")

    @property
    def _by_drop(self) -> bool:
        return self.folded and self.drop_count > 1 and not self._by_user

    def _membership(self) -> str:
        return f" Each episode draws {self.config.users} users." if self.pooled else ""

    def _realization_links(self) -> IntArray:
        """(realizations, base stations): the set's rows that make up each of the task's realizations."""
        return np.arange(self.channels.realizations)[:, None]

    def _part(self, shares: tuple[float, float]) -> tuple[IntArray, IntArray]:
        """The realizations and the users between two shares of the set."""
        rows, users = np.arange(len(self._links)), np.arange(self.channels.users)
        if self._by_drop and not self.empty:
            return rows[np.isin(self.drops, self._drops_between(shares))], users
        whole = users if self._by_user else rows
        part = whole[slice(*(round(share * len(whole)) for share in shares))]
        if len(part) == 0 and not self.empty:
            raise InputError(
                f"channel_part {shares} of {len(whole)} channels is empty. A learner, or beams that are fitted, "
                "need enough of them to train and to be scored on separate parts"
            )
        if self.folded and not self._by_user and 0 < len(part) < len(whole):
            warnings.warn(
                "the channels are the subcarriers, times or receive antennas of a single drop, so any part that is "
                f"held out resembles the rest. If they are independent, call their axis realization in {FLAG}",
                stacklevel=1,
            )
        return (rows, part) if self._by_user else (part, users)

    def _drops_between(self, shares: tuple[float, float]) -> IntArray:
        """A cut inside the set leaves at least one drop on each side."""
        count = self.drop_count
        start, stop = (min(max(round(share * count), share > 0), count - (share < 1)) for share in shares)
        if start == stop:  # The drops after it may be the scored ones, so it takes the one before.
            warnings.warn(
                f"channel_part ({shares[0]:g}, {shares[1]:g}) is less than one of the {count} drops, so it shares "
                f"drop {stop - 1} with the part before it",
                stacklevel=1,
            )
            start -= 1
        return np.arange(start, stop)

    def _keep_full_cells(self) -> None:
        """Leave out the base stations with too few users of their own. With one base station, that is a mistake."""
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
        elif not (heard := self.channels.gains[self.rows].any(1)).all():
            raise InputError(
                f"realization {self.rows[heard.argmin()]} is all zero, as an empty subcarrier is, so it has no "
                "users to draw. Remove such channels from the array"
            )
        elif not full.all():
            raise InputError(
                f"users is {config.users}, but realization {self.rows[usable.argmin()]} has only "
                f"{usable.min()} users that are not blocked in channel_part {config.channel_part}"
            )

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        rows, users = self._choose(rng, count, index)
        return Draw(self._reduced(rows, users, stage), origin=self.origin(rows, users))

    def origin(self, rows: IntArray, users: IntArray) -> dict[str, IntArray]:
        """Where episodes lie in the set. Their `drop` is given only if realizations share one."""
        return {"index": rows, "users": users} | ({"drop": self.drops[rows]} if self.folded else {})

    def _choose(self, rng: np.random.Generator, count: int, index: Any) -> tuple[IntArray, IntArray]:
        """Each episode's realization, and its users."""
        if self.empty:
            raise NoChannelsError(
                "there are no channels to train on, as the study scores those from the start. Score only the "
                "last ones, with channel_part:0.8,1"
            )
        DRAWN.add((self.channels.digest, *self.config.channel_part))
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

    @property
    def sampled_part(self) -> tuple[float, float]:
        """What beams and priors are fitted to: all that comes before this part, or the part itself if it is first."""
        start = self.config.channel_part[0]
        return (0, start) if start else self.config.channel_part

    def sample(self) -> Iterator[ComplexArray]:
        """The links of `sampled_part` to users' own base stations."""
        rows, pool = self._part(self.sampled_part)
        channels = self.channels
        rows = self._links[rows].ravel()
        places = np.argwhere(channels.served[rows][:, pool])
        for batch in np.array_split(places, 1 + len(places) * channels.antennas // _SAMPLE_ENTRIES):
            yield channels.take(rows[batch[:, 0]], pool[batch[:, 1:]])

    def _pick_users(self, rng: np.random.Generator, rows: IntArray) -> IntArray:
        usable = {row: self.pool[self.channels.served[row, self.pool]] for row in set(rows.tolist())}
        return np.sort([rng.choice(usable[row], self.config.users, replace=False) for row in rows.tolist()])


def divides_users(channels: ChannelSet, users: int, cells: int | None) -> bool:
    """Whether `channel_part` divides the set's users, and not its realizations.

    In a grid of many users, the same user recurs in every realization. And a few drops are too few to divide,
    however many subcarriers they have.
    """
    realizations = len(channels.by_cell) if cells else channels.realizations
    drops = (int(channels.drops.max()) + 1) // (channels.by_cell.shape[1] if cells else 1)
    grid = channels.users > max(drops if drops < _FEW_DROPS else realizations, 10 * users)
    return users * (cells or 1) < channels.users and (grid or channels.record is not None)


@functools.lru_cache(maxsize=1)  # In a small set the same users come up again and again.
def in_beamspace(channels: ChannelSet) -> ComplexArray:
    everything = channels.take(np.arange(channels.realizations), np.arange(channels.users))
    return beamspace(everything, channels.shape)
