"""The numbers of a sweep: each measure at each point, with its interval."""

import csv
from pathlib import Path
from typing import Any

from ..planning.measures import KEY
from .samples import Sample, Samples

SWEEP_CSV = "sweep.csv"
MEASURES = {
    "score": "Score",
    "fair_rate": "Fair rate (bps/Hz)",
    "sum_rate": "Sum-rate (bps/Hz)",
    "min_rate": "Lowest rate (bps/Hz)",
    "jain": "Jain's index",
    "rate_gap": "Rate gap (bps/Hz)",
    "energy_efficiency": "Energy efficiency (bps/Hz/W)",
}


def axis_labels(sample: Sample) -> dict[str, str]:
    """Of each measure that a sample has: the usual ones, then those of its kind of task."""
    return MEASURES | {key: heading[0].upper() + heading[1:] for key, heading in sample.measures.items()}


def drawn_measures(folder: Path) -> set[str]:
    """Those that an earlier command's sweep may have left pictures of."""
    try:
        with (folder / SWEEP_CSV).open(encoding="utf-8", errors="replace", newline="") as file:
            listed = {row.get("measure") or "" for row in csv.DictReader(file)}
    except (OSError, csv.Error):
        listed = set()
    return {*MEASURES, *filter(KEY.fullmatch, listed)}


def sweep_rows(samples: Samples) -> list[dict[str, Any]]:
    """The rows of `sweep.csv`."""
    swept = [each for agents in samples.values() for each in agents.values() if each.runs[0].job.point]
    keys = dict.fromkeys(key for sample in swept for key in sample.runs[0].job.point)
    rows = []
    for sample in swept:
        job = sample.runs[0].job
        where = {"task": job.task, **{key: job.point.get(key) for key in keys}, "agent": job.label}
        over = {"over": f"{sample.own_sampling.unit}s"}
        for name in axis_labels(sample):
            rows.append(where | {"measure": name} | sample.estimate(name)._asdict() | over)
    return rows
