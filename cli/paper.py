"""Runs `fairbeam paper`."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from ..common.options import Between, InputError, build, checked, user_path
from ..envs import Config
from ..experiments.paper.claims import paper_vs_measured
from ..experiments.paper.figures import FIGURES
from ..experiments.paper.points import Point, points
from ..experiments.paper.results import Results
from ..experiments.planning.entries import parse_entry
from ..experiments.planning.job import Job
from ..experiments.planning.plan import plan
from ..experiments.planning.request import Episodes, Request, Seed, Workers, pairs
from ..experiments.reports.tables import write_csv
from ..experiments.running.runner import claimed, run_jobs
from . import terminal


@dataclass(frozen=True)
class PaperRequest:
    """The command's flags."""

    figures: tuple[Annotated[int, Between(min(FIGURES), max(FIGURES))], ...] = tuple(FIGURES)
    realizations: Episodes = 200
    agents: tuple[str, ...] = ()
    env_kwargs: dict[str, Any] = field(default_factory=dict)
    seed: Seed = 0
    out: str = "runs/paper"
    workers: Workers = 1
    scheduler: str | None = None


def run(flags: dict[str, Any], command: str) -> terminal.Report:
    """Run the missing jobs, then write each figure whose jobs all finished."""
    options = checked(Config, pairs(flags.get("env_kwargs")), "option")
    if fixed := sorted(options.keys() & {*Point._fields, "channels"}):
        raise InputError(f"the figures set {', '.join(fixed)} themselves. Vary that with `fairbeam compare`")
    request = build(PaperRequest, flags | {"env_kwargs": options}, "flag")
    extra, root = tuple(dict.fromkeys(request.agents)), user_path(request.out)
    needed = {figure: points(figure, extra) for figure in sorted(request.figures)}
    jobs = {point: _job(point, request) for each in needed.values() for point in each}
    with claimed(root):
        named = [(point.setting, job) for point, job in jobs.items()]
        runs, failures = run_jobs(named, root / "runs", command, request.workers, request.scheduler)
        found = {id(run.job): run for run in runs}
        results = Results({point: found[id(job)] for point, job in jobs.items() if id(job) in found}, extra)
        ready = [figure for figure, each in needed.items() if all(point in results.runs for point in each)]
        for figure in ready:
            write_csv(root / f"figure{figure}.csv", FIGURES[figure](root / f"figure{figure}", results))
        rows = paper_vs_measured(results, ready, request.realizations)
        write_csv(root / "paper_vs_measured.csv", rows)
    lines = [
        [
            f"{row['figure']}  {row['quantity']}",
            f"{row['paper']:g}",
            f"{row['measured']:.4g}",
            f"{row['interval']:g}",
        ]
        for row in rows
    ]
    table = terminal.table([["figure and quantity", "paper", "measured", "±95%"], *lines]).replace(
        "nan", "  -"
    )
    return terminal.Report(
        f"{table}\n\n{request.realizations:,} realizations. Figures and tables: {root}", None, failures
    )


def _job(point: Point, request: PaperRequest) -> Job:
    shared = Request(seed=request.seed, eval_episodes=request.realizations, pretrained=True)
    return plan(shared, [parse_entry(point.agent, shared)], point.task, request.env_kwargs | point.options)[0]
