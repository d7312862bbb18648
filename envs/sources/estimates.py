"""Imperfect CSI: the option `csi_error_db`."""

import functools
from collections.abc import Callable

import numpy as np

from ...mimo.channel import complex_normals
from ..stages import Stage
from .base import Draw, Piece, Streams


def estimated(draw: Draw, stage: Stage, error_db: float, noise: Streams, piece: Piece | None = None) -> Draw:
    """Estimates of channels at the antennas. The error is white, and its power is relative to each user's own.

    `noise` has one generator for the batch, or one for each channel. The channels don't come from those.
    """
    channel = draw.reduced
    count, users, antennas = channel.shape
    each = (piece.total if piece else count) // len(noise)
    errors = np.concatenate([complex_normals(rng, (each, users, antennas), 2) for rng in noise])
    errors = piece.of(errors) if piece else errors
    variance = np.mean(np.abs(channel) ** 2, axis=-1, keepdims=True) * 10 ** (error_db / 10)
    estimate = channel + errors * np.sqrt(variance / 2)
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
