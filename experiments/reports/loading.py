"""Finds the finished runs below a folder, and names them so that unlike runs are never averaged."""

import csv
import dataclasses
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...common.errors import InputError
from ...envs.stages import FITTED
from ..planning.job import CONFIG, Job, as_words
from ..planning.measures import COLUMNS
from ..planning.sweep import Point, setting_name
from ..running import folders
from ..running.folders import Finished
from .groups import grouped
from .results import RESULTS_CSV

_COMPARED = re.compile(r"seed\d+-[0-9a-f]{8}")
"""The name of a comparison's run folder."""


def load_runs(root: Path, superseded: bool) -> list[Finished]:
    """The runs in a log folder or a run folder. `superseded` keeps those that a later comparison left out."""
    if not root.is_dir():
        raise InputError(f"{root} is not a folder")
    found = sorted(
        {path.parent for name in (CONFIG, folders.SUMMARY) for path in root.rglob(name)}, key=_natural
    )
    listed = {table.parent: list(_listed(table)) for table in sorted(root.rglob(RESULTS_CSV))}
    current = dict.fromkeys(folder for folder, _ in itertools.chain(*listed.values()))
    unlisted = (folder for folder in found if _is_compared(folder, listed) and folder not in current)
    old = {folder for folder in unlisted if (folder / folders.SUMMARY).exists()}
    if old and not superseded:
        warnings.warn(
            f"{len(old)} run folders in {root} are not in its {RESULTS_CSV}, and are left out. Pass "
            "everything=True for them too",
            stacklevel=1,
        )
        found = [folder for folder in found if folder not in old]
    runs = map(_read, found)
    finished = [run for run in runs if run is not None]
    if not finished:
        raise InputError(f"{root} holds no finished run")
    if missing := len({*current, *found}) - len(finished):
        warnings.warn(
            f"{missing} runs in {root} are unfinished, damaged or of a task that isn't registered, and are left out",
            stacklevel=1,
        )
    if outdated := sum(map(_has_outdated_beams, finished)):
        warnings.warn(
            f"{outdated} runs in {root} have rf:eigen or rf:strongest from before version 0.3, which fitted those "
            "beams to the scored channels and favoured close users. Run them again",
            stacklevel=1,
        )
    by_folder = {run.folder: run for run in finished}
    finished = [
        *(
            _at(by_folder[folder], point)
            for folder, point in itertools.chain(*listed.values())
            if folder in by_folder
        ),
        *(run for run in finished if run.folder not in current),
    ]
    finished = _told_apart(finished, "setting", lambda job: job.setting, lambda job: "", _conditions)
    return _told_apart(finished, "label", lambda job: job.label, lambda job: job.setting, _agent)


def _has_outdated_beams(run: Finished) -> bool:
    config = run.job.config
    return run.summary.seeded is None and config.channels is not None and config.rf in FITTED


def _natural(path: Path) -> list[Any]:
    """An order in which run 10 follows run 9."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", str(path)))]


def _is_compared(folder: Path, listed: Mapping[Path, Any]) -> bool:
    return bool(_COMPARED.fullmatch(folder.name) and listed.get(folder.parent.parent.parent))


def _listed(table: Path) -> Iterator[tuple[Path, Point]]:
    """The runs of a comparison, each with its place in the sweep. One run may stand for several places."""
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row.get("run")]
    # Measures come before the column of the run's folder, and swept keys after it.
    columns = [key for key in (rows[0] if rows else ["run"]) if key is not None]
    swept = [key for key in columns[columns.index("run") + 1 :] if key not in (*COLUMNS, "alpha")]
    if len({(row.get("env"), row.get("alpha")) for row in rows}) > len({row.get("env") for row in rows}):
        swept.append("alpha")
    if rows:  # The name of a run's setting has the keys in the order that they were given.
        name = max((Path(row["run"]).parts[0] for row in rows), key=len)
        swept.sort(key=lambda key: name.find(f"_{key}=") % (len(name) + 1))
    for row in rows:
        yield table.parent / row["run"], {key: _value(row[key] or "") for key in swept}


def _value(text: str) -> Any:
    for parse in (int, float, {"True": True, "False": False}.__getitem__):
        try:
            return parse(text)
        except (ValueError, KeyError):
            continue
    return text


def _at(run: Finished, point: Point) -> Finished:
    job = dataclasses.replace(run.job, point=point, setting=setting_name(run.job.task, point))
    return dataclasses.replace(run, job=job)


def _read(folder: Path) -> Finished | None:
    summary = folders.read_summary(folder)
    job = folders.read_job(folder)
    return Finished(job, folder, summary) if job and summary else None


def _conditions(job: Job) -> dict[str, Any]:
    channels = job.channels_sha256 and job.channels_sha256[:6]
    return job.config.options() | {"channels": channels, "episodes": job.eval_episodes}


def _agent(job: Job) -> dict[str, Any]:
    origin = {
        "agent": job.agent,
        "n_timesteps": job.n_timesteps,
        "pretrained": job.pretrained,
        "load": job.load,
    }
    return origin | job.hyperparams


def _told_apart(
    runs: list[Finished],
    field: str,
    group: Callable[[Job], str],
    within: Callable[[Job], str],
    values: Callable[[Job], dict[str, Any]],
) -> list[Finished]:
    """The runs, with the values that differ in a group added to a field of their jobs.

    Only runs that agree in `within` are compared, as an agent's defaults differ between tasks.
    """
    varying: dict[str, dict[str, None]] = {group(run.job): {} for run in runs}
    for own in grouped(runs, lambda run: f"{group(run.job)}\n{within(run.job)}").values():
        first, *others = (values(run.job) for run in own)
        for other in others:
            differing = [key for key in first | other if first.get(key) != other.get(key)]
            varying[group(own[0].job)] |= dict.fromkeys(differing)
    result = []
    for run in runs:
        own_values = values(run.job)
        words = as_words({key: own_values.get(key) for key in varying[group(run.job)]})
        words = [word.replace(":", "=", 1).removesuffix(".0") for word in words]
        renamed: dict[str, Any] = {field: " ".join([getattr(run.job, field), *words])}
        result.append(dataclasses.replace(run, job=dataclasses.replace(run.job, **renamed)))
    return result
