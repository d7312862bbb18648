"""The numbers of a sweep: each measure at each point, with its interval."""

from typing import Any

from .samples import Samples

MEASURES = {
    "score": "Score",
    "fair_rate": "Fair rate (bps/Hz)",
    "sum_rate": "Sum-rate (bps/Hz)",
    "min_rate": "Lowest rate (bps/Hz)",
    "jain": "Jain's index",
    "rate_gap": "Rate gap (bps/Hz)",
    "energy_efficiency": "Energy efficiency (bps/Hz/W)",
}


def sweep_rows(samples: Samples) -> list[dict[str, Any]]:
    """The rows of `sweep.csv`."""
    swept = [each for agents in samples.values() for each in agents.values() if each.runs[0].job.point]
    keys = dict.fromkeys(key for sample in swept for key in sample.runs[0].job.point)
    rows = []
    for sample in swept:
        job = sample.runs[0].job
        where = {"task": job.task, **{key: job.point.get(key) for key in keys}, "agent": job.label}
        over = {"over": f"{sample.own_sampling.unit}s"}
        rows += [where | {"measure": name} | sample.estimate(name)._asdict() | over for name in MEASURES]
    return rows
