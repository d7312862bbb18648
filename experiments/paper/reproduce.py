"""Runs the jobs behind the paper's figures, then draws them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from ...common.errors import InputError
from ...common.files import user_path
from ...common.options import Between, build, checked
from ...envs import Config
from ..planning.entries import read_entry
from ..planning.job import Job
from ..planning.plan import plan_setting
from ..planning.request import Episodes, Given, Request, Seed, Workers, pairs
from ..reports.formats import write_csv
from ..running.runner import Engine, claimed, run_jobs
from .claims import Claim, paper_vs_measured
from .figures import FIGURES
from .points import Point, points
from .report import paper_page
from .results import Results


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


@dataclass(frozen=True)
class Reproduction:
    """The paper's stated results beside ours."""

    claims: list[Claim]
    folder: Path
    failures: list[str]


def read_paper_request(flags: Mapping[str, Any]) -> PaperRequest:
    """The flags, checked."""
    options = checked(Config, pairs(flags.get("env_kwargs")), "option")
    fixed = sorted(options.keys() & {*Point._fields, "channels"})
    if fixed:
        raise InputError(f"the figures set {', '.join(fixed)} themselves. Vary that with `fairbeam compare`")
    return build(PaperRequest, {**flags, "env_kwargs": options}, "flag")


def reproduce(request: PaperRequest, command: str) -> Reproduction:
    """Run the missing jobs, then write each figure whose jobs all finished."""
    extra = tuple(dict.fromkeys(request.agents))
    root = user_path(request.out)
    needed = {figure: points(figure, extra) for figure in sorted(request.figures)}
    jobs = {point: _job(point, request, root / "runs") for each in needed.values() for point in each}
    with claimed(root):
        engine = Engine(request.workers, request.scheduler)
        runs, failures = run_jobs(list(jobs.values()), root / "runs", command, engine)
        found = {id(run.job): run for run in runs}
        results = Results({point: found[id(job)] for point, job in jobs.items() if id(job) in found}, extra)
        ready = [figure for figure, each in needed.items() if all(point in results.runs for point in each)]
        for figure in ready:
            rows = FIGURES[figure](root / f"figure{figure}", results)
            write_csv(root / f"figure{figure}.csv", rows)
        claims = paper_vs_measured(results, ready, request.realizations)
        write_csv(root / "paper_vs_measured.csv", [dataclasses.asdict(claim) for claim in claims])
        paper_page(results, ready, claims, failures, command).write(root)
    return Reproduction(claims, root, failures)


def _job(point: Point, request: PaperRequest, root: Path) -> Job:
    single = Request(
        agents=(Given(point.agent),), seed=request.seed, eval_episodes=request.realizations, pretrained=True
    )
    entry = read_entry(Given(point.agent), single)
    (job,) = plan_setting(single, [entry], point.task, request.env_kwargs | point.options, root)
    return dataclasses.replace(job, setting=point.setting)
