"""A folder of trials: its settings, and a record of each trial. docs/reference/tuning.md describes the format."""

import dataclasses
import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ...common.errors import InputError, describe
from ...common.files import check_version, user_path, write_file, write_json
from ...common.options import checked
from ..running.summary import share

if TYPE_CHECKING:
    import pandas

FORMAT_VERSION = 1
SETTINGS = "tuning.json"
RECORD = "trial.json"
REFERENCE = "reference"
"""The folder of the task's reference agent, whose fair rate scores 1."""

Curve = list[tuple[float, float]]
"""At each checkpoint: the share of training that is done, and the fair rate on validation channels."""


@dataclass(frozen=True, kw_only=True)
class Record:
    """How a trial ended: the content of `trial.json`."""

    state: Literal["complete", "pruned", "failed"]
    drawn: dict[str, Any]
    fair_rate: float | None = None
    evaluations: float | None = None
    """For each decision."""
    curve: Curve = field(default_factory=list)
    error: str | None = None

    def reported(self, number: int, defaults: dict[str, Any], reference: float) -> dict[str, Any]:
        """As `--json` lists it. `reference` is the fair rate that scores 1."""
        return {
            "trial": number,
            "state": self.state,
            "score": None if self.fair_rate is None else share(self.fair_rate, reference),
            "evaluations": self.evaluations,
            "hyperparams": defaults | self.drawn,
            "error": self.error,
        }

    def write(self, folder: Path) -> None:
        """Store it. A folder that has a record is finished."""
        write_json(folder / RECORD, {"format_version": FORMAT_VERSION, **dataclasses.asdict(self)})

    @classmethod
    def read(cls, folder: Path) -> "Record | None":
        """A finished trial's record, and None if it is unfinished or damaged."""
        try:
            content = json.loads((folder / RECORD).read_bytes())
            version = content.pop("format_version")
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None
        try:
            check_version(version, FORMAT_VERSION)
        except InputError as error:
            raise InputError(f"{folder}: {error}") from None
        try:
            content["curve"] = [(float(done), float(rate)) for done, rate in content["curve"]]
            record = cls(**checked(cls, content, "key"))
        except (ValueError, KeyError, TypeError):
            return None
        return None if record.state == "complete" and record.fair_rate is None else record


def trial_folder(folder: Path, number: int) -> Path:
    """Of one trial, in a folder of trials."""
    return folder / f"trial{number:03}"


def write_settings(folder: Path, settings: Mapping[str, Any], command: str) -> None:
    """Begin a folder of trials, or note the latest command in one."""
    folder.mkdir(exist_ok=True)
    write_json(folder / SETTINGS, {"format_version": FORMAT_VERSION, **settings})
    write_file(folder / "command.txt", command + "\n")


def as_row(trial: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """A reported trial with a column for each of these hyperparameters."""
    row = {key: value for key, value in trial.items() if key != "hyperparams"}
    columns = {name: f"hyperparams.{name}" if name in row else name for name in names}
    return row | {column: trial["hyperparams"].get(name) for name, column in columns.items()}


def load_trials(folder: str | os.PathLike[str]) -> "pandas.DataFrame":
    """The finished trials of a tuning, from any release, even if it was stopped.

    Args:
        folder: A tuning's log folder, or one of the `trials-HASH` folders in it.

    Returns:
        A row for each trial, with the columns of `trials.csv`, its `fair_rate`, a learner's `curve` and the
        name of its `trials_folder`. Where the first trial kept the agent's own default, its cell is empty.

    Raises:
        InputError: If the folder holds no tuning, or a later release wrote it.
    """
    import pandas

    root = user_path(folder)
    found = [*root.glob(SETTINGS), *sorted(root.glob(f"trials-*/{SETTINGS}"))]
    if not found:
        raise InputError(f"{root} holds no tuning")
    return pandas.DataFrame([row for path in found for row in _stored_rows(path.parent)])


def _stored_rows(folder: Path) -> list[dict[str, Any]]:
    try:
        settings = json.loads((folder / SETTINGS).read_bytes())
        check_version(settings["format_version"], FORMAT_VERSION)
        given, names = dict(settings["first_trial"]["hyperparams"]), list(settings["space"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"can't read {folder / SETTINGS}: {describe(error)}") from None
    reference = Record.read(folder / REFERENCE)
    reference_rate = reference.fair_rate if reference and reference.fair_rate is not None else math.nan
    suffixes = (path.name.removeprefix("trial") for path in folder.glob("trial*"))
    rows = []
    for number in sorted({int(suffix) for suffix in suffixes if suffix.isdecimal()}):
        if record := Record.read(trial_folder(folder, number)):
            more = {"fair_rate": record.fair_rate, "curve": record.curve, "trials_folder": folder.name}
            rows.append(as_row(record.reported(number, given, reference_rate) | more, names))
    return rows
