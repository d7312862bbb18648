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
from ...common.progress import notes, progress
from ..running.runner import Engine
from ..running.worker import WorkerDiedError
from .board import show_trial
from .plan import Plan
from .sampler import sample_round
from .storage import REFERENCE, Record, trial_folder, write_settings
from .trial import Trial, TrialAssignment


def run_trials(plan: Plan, engine: Engine, command: str) -> tuple[list[Record], float]:
    """Every trial's record, and the fair rate of the task's reference on the validation channels."""
    root, size = plan.folder, plan.settings.round_size
    folders = [trial_folder(root, number) for number in range(plan.settings.trials)]
    missing = sum(Record.read(folder) is None for folder in folders)
    notes.info(f"{len(folders)} trials: {len(folders) - missing} finished, {missing} to run")
    write_settings(root, plan.stored(), command)
    (record,) = _records({root / REFERENCE: plan.reference()}, engine, lambda: None)
    reference = _required(record, root / REFERENCE, "the task's reference")
    history: list[Record] = []
    with progress(missing, "trials", "trial") as bar:
        for start in range(0, len(folders), size):
            trials = _next_round(plan, history, folders[start : start + size])
            records = _records(trials, engine, bar.update)
            history += records
            _required(history[0], folders[0], "the first trial, with the default hyperparameters,")
            for folder, record in zip(trials, records, strict=True):
                show_trial(folder, record, plan.defaults, reference)
    return history, reference


def _next_round(plan: Plan, history: list[Record], folders: list[Path]) -> dict[Path, Trial]:
    """A trial for each folder. The first of all draws nothing, which leaves the agent its defaults."""
    drawn: list[dict[str, Any]] = [] if history else [{}]
    drawn += sample_round(plan.space, plan.defaults, history, plan.job.seed, len(folders) - len(drawn))
    curves = tuple(each.curve for each in history if each.state == "complete" and each.curve)
    trials = [dataclasses.replace(plan.first_trial, drawn=each, completed_curves=curves) for each in drawn]
    return dict(zip(folders, trials, strict=True))


def _records(trials: dict[Path, Trial], engine: Engine, advanced: Callable[[], object]) -> list[Record]:
    """The records of these trials, from their folders or by running them."""
    work = [TrialAssignment(trial, folder, "") for folder, trial in trials.items() if not Record.read(folder)]
    with contextlib.closing(engine.run(work)) as results:
        for assignment, error in results:
            advanced()
            folder = assignment.folder
            if isinstance(error, WorkerDiedError):
                assignment.prepare()
                Record(state="failed", drawn=trials[folder].drawn, error=describe(error)).write(folder)
            elif error:  # The disk or the cluster is at fault, and not the hyperparameters.
                raise InputError(f"{describe(error)}. Finished trials in {folder.parents[1]} are kept")
    records = []
    for folder in trials:
        if not (record := Record.read(folder)):
            raise InputError(f"a trial's record has gone from {folder.parent}")
        records.append(record)
    return records


def _required(record: Record, folder: Path, what: str) -> float:
    """The fair rate of a trial that the tuning can't do without. If it failed, the next command tries it again."""
    if record.fair_rate is None:
        shutil.rmtree(folder, ignore_errors=True)
        raise InputError(f"{what} failed: {record.error}")
    return record.fair_rate
