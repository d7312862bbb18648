"""A draw of channels, and the sources that draw anew each time: the paper's model, and a user's function."""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...channels.tensors import without_tensors
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from ...common.errors import InputError
from ...mimo.channel import move
from ..config import Config
from ..stages import Digital, Stage

SAMPLE_SEED = 7_046_029
_SAMPLE_BATCHES = 64
_SAMPLE_SIZE = 16
_AT_ONCE = 64
"""Channels whose paths stay in the processor's cache. The numbers that are drawn don't depend on it."""


Streams = Sequence[np.random.Generator]
Scalar = TypeVar("Scalar", bound=np.generic)


@dataclass(frozen=True)
class Piece:
    """Some episodes of a batch. Random numbers are drawn for the whole batch, so they get the same channels."""

    total: int
    rows: slice

    def of(self, whole: NDArray[Scalar]) -> NDArray[Scalar]:
        """Its rows of an array, in a copy that lets the rest be freed."""
        return whole[self.rows].copy()


@dataclass(frozen=True)
class Draw:
    """A batch of channels after the RF stage's fixed part."""

    reduced: ComplexArray
    moved: Callable[[np.random.Generator], "Draw"] | None = None
    """Gives the same channels one step later. None if they stand still."""
    origin: dict[str, IntArray] | None = None
    """Their `index` and `users` in a set of channels."""
    true: ComplexArray | None = None
    """The channels themselves, if `reduced` is only an estimate."""


def _joined(draws: Sequence[Draw], streams: Streams) -> Draw:
    """One batch of single draws. Each goes on moving with its own generator."""
    first = draws[0]
    arrays = [name for name, value in vars(first).items() if isinstance(value, np.ndarray)]
    fields: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in draws]) for name in arrays
    }
    if first.origin:
        origins = [each.origin or {} for each in draws]
        fields["origin"] = {key: np.concatenate([each[key] for each in origins]) for key in first.origin}
    if first.moved:
        fields["moved"] = functools.partial(_move_apart, draws, streams)
    return dataclasses.replace(first, **fields)


def _move_apart(draws: Sequence[Draw], streams: Streams, shared: np.random.Generator) -> Draw:
    return _joined([draw.moved(rng) for draw, rng in zip(draws, streams, strict=True) if draw.moved], streams)


class Source(ABC):
    """Draws batches of channels."""

    def __init__(self, config: Config) -> None:
        self.config = config

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        """`count` channels. Only a set of channels takes an `index`."""

    def draw_piece(self, rng: np.random.Generator, piece: Piece, stage: Stage, index: Any = None) -> Draw:
        """A piece of what `draw` gives. A source whose channels move overrides it."""
        whole = self.draw(rng, piece.total, stage, index)
        fields: dict[str, Any] = {
            name: piece.of(value) for name, value in vars(whole).items() if isinstance(value, np.ndarray)
        }
        if whole.origin:
            fields["origin"] = {key: piece.of(value) for key, value in whole.origin.items()}
        return dataclasses.replace(whole, **fields)

    def draw_apart(self, streams: Streams, stage: Stage, index: Any = None) -> Draw:
        """A channel from each of these generators."""
        if np.shape(index) not in ((), (1,), (len(streams),)):
            raise InputError(f"index must be one number, or one for each of the {len(streams)} environments")
        indices = np.broadcast_to(index, len(streams))
        return _joined(
            [self.draw(rng, 1, stage, row) for rng, row in zip(streams, indices, strict=True)], streams
        )

    def sample(self) -> Iterator[ComplexArray]:
        """Channels at the antennas to choose beams from. They don't depend on any episode's seed."""
        rng = np.random.default_rng(SAMPLE_SEED)
        stage = Digital(self.config.antennas, math.prod(self.config.antennas))
        return (self.draw(rng, _SAMPLE_SIZE, stage).reduced for _ in range(_SAMPLE_BATCHES))


class Model(Source):
    """The paper's grouped multipath model."""

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        geometry = self.config.geometry(rng, count)
        if count <= _AT_ONCE or self.config.correlation < 1:
            return self._faded(geometry.amplitude, stage.respond(geometry.x, geometry.y), None, rng)
        parts = []
        for start in range(0, count, _AT_ONCE):
            x, y, amplitude = (each[start : start + _AT_ONCE] for each in geometry)
            parts.append(self._faded(amplitude, stage.respond(x, y), None, rng).reduced)
        return Draw(np.concatenate(parts))

    def draw_piece(self, rng: np.random.Generator, piece: Piece, stage: Stage, index: Any = None) -> Draw:
        x, y, amplitude = map(piece.of, self.config.geometry(rng, piece.total))
        return self._faded(amplitude, stage.respond(x, y), None, rng, piece)

    def _faded(
        self,
        amplitude: FloatArray,
        responses: ComplexArray,
        last: ComplexArray | None,
        rng: np.random.Generator,
        piece: Piece | None = None,
    ) -> Draw:
        """The channels with new path gains, or with the `last` ones moved a step."""
        config = self.config
        if piece:
            gains = piece.of(config.path_gains(rng, piece.total))
            gains = gains if last is None else move(last, gains, config.correlation)
        elif last is None:
            gains = config.path_gains(rng, len(amplitude))
        else:
            gains = config.moved_gains(rng, last, config.correlation)
        moved = functools.partial(self._faded, amplitude, responses, gains, piece=piece)
        return Draw(config.combine(amplitude, gains, responses), moved if config.correlation < 1 else None)


class Function(Source):
    """A user's model: `channels(rng, count)` returns (count, users, antennas)."""

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        return Draw(stage.reduce(self._call(rng, count, self.config.users)))

    def _call(self, rng: np.random.Generator, count: int, *inner: int) -> ComplexArray:
        # A copy, as the function may fill the same array again
        channel = np.array(without_tensors(self.config.channels(rng, count)), np.complex128)
        expected = (count, *inner, math.prod(self.config.antennas))
        if channel.shape != expected:
            raise InputError(f"the channel function returned shape {channel.shape}, not {expected}")
        if not np.isfinite(channel).all():
            raise InputError("the channel function returned NaN or infinite entries")
        return channel
