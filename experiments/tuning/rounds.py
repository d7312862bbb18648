"""Runs a tuning's trials in rounds, and skips the finished ones.

A round is drawn only when the last one has ended. So the trials don't depend on how many run at once, or on
when a command was stopped.
"""

import contextlib
import dataclasses
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...common.errors import InputError, describe
from ...common.files import write_file, write_json
from ...common.progress import notes, progress
from ..running.runner import Engine
from ..running.worker import WorkerDiedError
from .board import show_trial
from .plan import Plan
from .sampler import draw
from .trial import FORMAT_VERSION, Record, Trial, TrialAssignment


class Rounds:
    """The trials of a plan."""

    def __init__(self, plan: Plan, engine: Engine, command: str) -> None:
        self._plan = plan
        self._engine = engine
        self._command = command
        self._folder = plan.folder
        self.records: list[Record] = []
        self.reference = 0.0
        """The fair rate of the task's reference on the validation channels."""

    def run(self) -> None:
        """Fill `records`."""
        plan = self._plan
        folders = [self._folder / f"trial{number:03}" for number in range(plan.effort.trials)]
        missing = {folder for folder in folders if Record.read(folder) is None}
        notes.info(f"{len(folders)} trials: {len(folders) - len(missing)} finished, {len(missing)} to run")
        self._begin()
        size = plan.effort.round_size
        with progress(len(missing), "trials", "trial") as bar:
            for start in range(0, len(folders), size):
                batch = folders[start : start + size]
                self._round(batch, bar.update)

    def _begin(self) -> None:
        self._folder.mkdir(exist_ok=True)
        write_json(self._folder / "tuning.json", {"format_version": FORMAT_VERSION, **self._plan.stored()})
        write_file(self._folder / "command.txt", self._command + "\n")
        folder = self._folder / "reference"
        (record,) = self._finish({folder: self._plan.reference()}, lambda: None)
        self.reference = _required(record, folder, "the task's reference")

    def _round(self, folders: list[Path], advanced: Callable[[], object]) -> None:
        plan = self._plan
        # The first trial draws nothing, which leaves the agent its defaults.
        drawn: list[dict[str, Any]] = [] if self.records else [{}]
        drawn += draw(plan.space, plan.defaults, self.records, plan.job.seed, len(folders) - len(drawn))
        rivals = tuple(each.curve for each in self.records if each.state == "complete" and each.curve)
        trials = [dataclasses.replace(plan.first, drawn=each, rivals=rivals) for each in drawn]
        records = self._finish(dict(zip(folders, trials, strict=True)), advanced)
        if not self.records:
            _required(records[0], folders[0], "the first trial, with the default hyperparameters,")
        for folder, record in zip(folders, records, strict=True):
            show_trial(folder, record, plan.defaults, self.reference)
        self.records += records

    def _finish(self, trials: dict[Path, Trial], advanced: Callable[[], object]) -> list[Record]:
        """The records of these trials, from their folders or by running them."""
        missing = [folder for folder in trials if Record.read(folder) is None]
        work = [TrialAssignment(trials[folder], folder, self._command) for folder in missing]
        with contextlib.closing(self._engine.run(work)) as endings:
            for assignment, error in endings:
                advanced()
                if error is None:
                    continue
                if not _died(error):  # The disk or the cluster is at fault, and not the hyperparameters.
                    raise InputError(f"{describe(error)}. Finished trials in {self._plan.root} are kept")
                assignment.prepare()
                drawn = trials[assignment.folder].drawn
                Record(state="failed", drawn=drawn, error=describe(error)).write(assignment.folder)
        records = [Record.read(folder) for folder in trials]
        if None in records:
            raise InputError(f"a trial's record has gone from {self._folder}")
        return [record for record in records if record]


def _died(error: BaseException) -> bool:
    """Dask's workers send their errors as text."""
    text = str(error)
    return isinstance(error, WorkerDiedError) or (isinstance(error, ChildProcessError) and " died" in text)


def _required(record: Record, folder: Path, what: str) -> float:
    """The fair rate of a trial that the tuning can't do without. If it failed, the next command tries it again."""
    if record.fair_rate is None:
        shutil.rmtree(folder, ignore_errors=True)
        raise InputError(f"{what} failed: {record.error}")
    return record.fair_rate
