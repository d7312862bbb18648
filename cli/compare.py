"""`fairbeam compare`: agents × tasks × seeds."""

import dataclasses
from pathlib import Path
from typing import Any

from ..agents.base import MAX_SEED
from ..common.options import InputError, user_path
from ..envs import TASKS
from ..experiments.planning.entries import entries
from ..experiments.planning.job import Job
from ..experiments.planning.plan import plan
from ..experiments.planning.request import Request, naming, read_request
from ..experiments.reports import tables
from ..experiments.running.runner import claimed, run_jobs
from ..metaheuristics import SEARCHES
from . import terminal

_DEFAULT_AGENTS = (*SEARCHES, "ppo", "sac", "random", "uniform", "rzf", "pso-pa", "wmmse", "duality")
_DEFAULT_SEEDS = 5


def run(flags: dict[str, Any], command: str) -> terminal.Report:
    """Run the command."""
    return compare(*read_request(flags), command)


def compare(request: Request, config: Path | None, command: str) -> terminal.Report:
    """Run the missing jobs, then write the tables and pictures."""
    with naming(config):
        jobs = _jobs(request)
    root = user_path(request.log_folder or "runs/compare")
    with claimed(root):
        runs, failures = run_jobs(jobs, root, command, request.workers, request.scheduler)
        rows = [each.result | {"run": each.folder.relative_to(root).as_posix()} for each in runs]
        text = "No job finished."
        if runs:
            from ..experiments.reports import charts

            tables.write_csv(root / "results.csv", rows)
            text = tables.write_tables(root, runs)
            charts.write_charts(root, runs, bool(request.alphas))
    text += f"\n\nResults, tables and pictures: {root}\n{terminal.tensorboard_hint(root)}"
    data = {"log_folder": str(root), "results": rows, "failures": failures}
    return terminal.Report(text, data if request.json else None, failures)


def _jobs(request: Request) -> list[tuple[str, Job]]:
    seeds = range(request.seed, request.seed + (request.seeds or _DEFAULT_SEEDS))
    if seeds[-1] > MAX_SEED:
        raise InputError(f"seeds go up to {MAX_SEED}")
    if request.export:
        raise InputError("--export writes one agent's precoders: give one agent, task and seed")
    if not request.agents:
        words = tuple(dict.fromkeys([*_DEFAULT_AGENTS, *(TASKS[task].reference for task in request.envs)]))
        request = dataclasses.replace(request, agents=words, pretrained=not request.load)
    agents, jobs = entries(request, request.agents), []
    for task in request.envs:
        settings = {f"{task} alpha={alpha:g}": {"alpha": alpha} for alpha in request.alphas} or {task: {}}
        for name, options in settings.items():
            planned = plan(request, agents, task, request.env_kwargs | options)
            jobs += [(name, dataclasses.replace(job, seed=seed)) for seed in seeds for job in planned]
    return jobs
