"""Imperfect CSI: the option `csi_error_db`."""

import functools
from collections.abc import Callable

import numpy as np

from ..stages import Stage
from .base import Draw, Piece, Streams


def estimated(draw: Draw, stage: Stage, error_db: float, noise: Streams, piece: Piece | None = None) -> Draw:
    """Estimates of channels at the antennas. The error is white, and its power is relative to each user's own.

    `noise` has one generator for the batch, or one for each channel. The channels don't come from those.
    """
    channel = draw.reduced
    count, users, antennas = channel.shape
    each = (piece.total if piece else count) // len(noise)
    parts = np.concatenate([rng.standard_normal((each, users, 2 * antennas)) for rng in noise])
    parts = piece.of(parts) if piece else parts
    variance = np.mean(np.abs(channel) ** 2, axis=-1, keepdims=True) * 10 ** (error_db / 10)
    estimate = channel + parts.view(np.complex128) * np.sqrt(variance / 2)
    moved = functools.partial(_moved, draw.moved, stage, error_db, noise, piece) if draw.moved else None
    return Draw(stage.reduce(estimate), moved, draw.origin, stage.reduce(channel))


def _moved(
    move: Callable[[np.random.Generator], Draw],
    stage: Stage,
    error_db: float,
    noise: Streams,
    piece: Piece | None,
    rng: np.random.Generator,
) -> Draw:
    return estimated(move(rng), stage, error_db, noise, piece)
