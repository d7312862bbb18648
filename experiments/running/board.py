"""Writes TensorBoard's event files, without torch and without a background thread."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import HistogramProto, Summary
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter

from ...common.dtypes import FloatArray
from ..planning.job import Job, as_words

TAGS = {"score": "score", "reward": "mean_reward"} | {
    key: key for key in ("fair_rate", "sum_rate", "jain", "rate_gap")
}
"""What every agent writes under `eval/`, against the evaluations spent so far."""

HEADLINE = "Score"
"""`eval/score` again. TensorBoard sorts its charts by tag, with capitals first, so this one leads the page."""


class Board:
    """One run's events. Each is on disk when its call returns. `measures` has the keys of its task's own."""

    def __init__(self, folder: Path, measures: Iterable[str] = ()) -> None:
        self._tags = TAGS | {key: key for key in measures}
        self._path = folder / f"events.out.tfevents.{int(time.time())}.fairbeam"
        self._write(file_version="brain.Event:2")

    def scalars(self, step: int, values: Mapping[str, float]) -> None:
        """Numbers under their own tags."""
        entries = [Summary.Value(tag=tag, simple_value=value) for tag, value in values.items()]
        self._write(step=step, summary=Summary(value=entries))

    def point(self, evaluations: int, means: Mapping[str, float]) -> None:
        """One point of the charts that all agents share."""
        values = {f"eval/{tag}": means[key] for key, tag in self._tags.items() if key in means}
        self.scalars(evaluations, {HEADLINE: means["score"]} | values)

    def rates(self, evaluations: int, rates: FloatArray) -> None:
        """The histogram of all users' rates."""
        counts, edges = np.histogram(rates, 50, (0, max(rates.max(), 1e-9)))
        histogram = HistogramProto(
            min=0,
            max=edges[-1],
            num=rates.size,
            sum=rates.sum(),
            sum_squares=np.vdot(rates, rates),
            bucket_limit=edges[1:],
            bucket=counts,
        )
        self._write(
            step=evaluations, summary=Summary(value=[Summary.Value(tag="eval/rates", histo=histogram)])
        )

    def job(self, job: Job) -> None:
        """The run's row of the HParams table. Every run has the same columns, which show what was chosen."""
        options = job.changed_options()
        if "channels" in options:
            options["channels"] = Path(options["channels"]).name
        defaults = job.defaults.get("hyperparams", ())
        hyperparams = {key: value for key, value in job.hyperparams.items() if key not in defaults}
        row = {
            "agent": job.label,
            "task": job.task,
            "seed": job.seed,
            "options": " ".join(as_words(options)) or "default",
            "hyperparams": " ".join(as_words(hyperparams)) or "default",
        }
        self._write(summary=hparams_pb(row, trial_id="/".join(self._path.parts[-4:-1])))

    def _write(self, **fields: Any) -> None:
        with self._path.open("ab") as file:
            RecordWriter(file).write(Event(wall_time=time.time(), **fields).SerializeToString())
