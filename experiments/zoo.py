"""Trains the shipped policies from their recipes."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from ..agents import AGENTS, storage
from ..agents.pretrained import ZOO
from ..common.options import choose
from ..envs.tasks import DEFAULT_TASK
from .planning.job import Job
from .planning.plan import plan_run
from .planning.request import Given, Request
from .running.folders import AGENT, Finished
from .running.runner import Engine, claimed, run_jobs

SEED = 1000


def recipes() -> dict[str, dict[str, Any]]:
    """For each folder of the zoo, the hyperparameters that differ from a default run's."""
    return dict(yaml.safe_load((ZOO / "recipes.yaml").read_bytes()))


def retrain(names: Sequence[str], root: Path, out: Path, workers: int) -> tuple[list[Finished], list[str]]:
    """Run these recipes, or all, and store each best policy in `out` without its optimiser's state."""
    jobs = [_job(choose(name, recipes(), "recipe"), root) for name in names or recipes()]
    with claimed(root):
        runs, failures = run_jobs(jobs, root, "make zoo", Engine(workers))
    for run in runs:
        saved = storage.read(run.folder / AGENT)
        acting = {name: array for name, array in saved.arrays.items() if name.startswith("actor/")}
        storage.write(out / run.job.setting, saved.description, acting)
    return runs, failures


def _job(name: str, root: Path) -> Job:
    agent, task = (name, DEFAULT_TASK) if name in AGENTS else name.rsplit("-", 1)
    request = Request(
        agents=(Given(f"{agent},pretrained=no"),), envs=(task,), hyperparams=recipes()[name], seed=SEED
    )
    return dataclasses.replace(plan_run(request, root), setting=name)
