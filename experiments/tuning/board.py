"""A finished trial in TensorBoard: its row of the HParams table, and a learner's checkpoints."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tensorboard.plugins.hparams.summary_v2 import hparams_pb

from ...common.files import replacing
from ..running.board import Board
from ..running.summary import share
from .storage import Record

_EVENTS = "events.out.tfevents.0.fairbeam"


class _TrialBoard(Board):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._write(file_version="brain.Event:2")

    def row(self, values: Mapping[str, Any], name: str) -> None:
        cells = {
            key: value if isinstance(value, str | int | float) else json.dumps(value)
            for key, value in values.items()
        }
        self._write(summary=hparams_pb(cells, trial_id=name))


def show_trial(folder: Path, record: Record, defaults: Mapping[str, Any], reference: float) -> None:
    """Write its events, all or none, unless it has them. `reference` is the fair rate that scores 1."""
    if (folder / _EVENTS).exists():
        return
    with replacing(folder / _EVENTS) as partial:
        board = _TrialBoard(partial)
        board.row({**defaults, **record.drawn, "state": record.state}, "/".join(folder.parts[-2:]))
        # TensorBoard sorts its charts by tag, and the score should lead.
        for done, fair_rate in record.curve:
            board.scalars(round(100 * done), {"validation/checkpoint_fair_rate": fair_rate})
        if record.fair_rate is not None:
            board.scalars(0, {"trial/score": share(record.fair_rate, reference)})
