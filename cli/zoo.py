"""Trains the shipped policies again: `python -m fairbeam.cli.zoo [NAME...]`. It resumes if stopped."""

import argparse
import sys
from pathlib import Path

import yaml

from ..agents import storage
from ..agents.registry import ZOO
from ..common.options import InputError
from ..envs.tasks import DEFAULT_TASK
from ..experiments.planning.entries import entries
from ..experiments.planning.plan import plan
from ..experiments.planning.request import Request
from ..experiments.running import folders
from ..experiments.running.runner import claimed, run_jobs
from . import terminal

SEED = 1000


def main() -> int:
    """Run the recipes of `zoo/recipes.yaml`, and store each best policy without its optimiser's state."""
    recipes = yaml.safe_load((ZOO / "recipes.yaml").read_bytes())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Default: all of {', '.join(recipes)}")
    parser.add_argument("--workers", type=int, default=1, help="local processes")
    parser.add_argument("--log-folder", type=Path, default=Path("runs/zoo"), help="Default: runs/zoo")
    parser.add_argument("--out", type=Path, default=ZOO, help="Default: the package's own zoo")
    flags = parser.parse_args()
    if unknown := set(flags.names) - set(recipes):
        parser.error(f"no recipe for {', '.join(unknown)}")
    jobs = []
    for name in flags.names or recipes:
        agent, task = (name, DEFAULT_TASK) if name == "ppo-general" else name.split("-")
        request = Request(hyperparams=recipes[name], seed=SEED)
        jobs += [
            (name, job) for job in plan(request, entries(request, (f"{agent},pretrained=no",)), task, {})
        ]
    with claimed(flags.log_folder):
        runs, failures = run_jobs(jobs, flags.log_folder, "python -m fairbeam.cli.zoo", flags.workers, None)
    for run in runs:
        description, arrays = storage.read(run.folder / folders.AGENT)
        storage.write(
            flags.out / run.setting, description, {k: v for k, v in arrays.items() if k.startswith("actor/")}
        )
        terminal.show(f"{run.setting}: {terminal.score_text(run.result['score'])}")
    for failure in failures:
        terminal.note(f"failed: {failure}")
    return 1 if failures else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (InputError, OSError, KeyboardInterrupt) as stop:
        sys.exit(str(stop))
