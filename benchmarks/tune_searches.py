"""Tunes each search on each task of the paper's system, for `tuned=yes`. `make tuned` runs it, and it resumes.

It rewrites agents/solvers/tuned.yaml, and prints the table of docs/results/leaderboard.md#tuned-searches.
"""

import argparse
import sys

import yaml

from fairbeam.agents.solvers.searches import TUNED
from fairbeam.envs import TASKS
from fairbeam.envs.one_cell.episodes import OneCell
from fairbeam.experiments import Table, tune
from fairbeam.metaheuristics import SEARCHES

BUDGET = 1100
USUAL = {"trials": 32, "trial_episodes": 48}
EFFORTS = {
    # The true channel is drawn at random, so scores are noisy.
    "Stale": {"trials": 24, "trial_episodes": 200},
    # An episode has 100 slots, each with a search of its own.
    "Tracking": {"trials": 16, "trial_episodes": 2, "eval_episodes": 8},
}

HEADER = "# The hyperparameters behind `tuned=yes`. `make tuned` writes this file.\n"


def tune_search(search, task, workers):
    effort = EFFORTS.get(task, USUAL)
    folder = f"runs/tuned/{task}/{search}"
    result = tune(search, task, budget=BUDGET, workers=workers, log_folder=folder, **effort)
    print(f"{task} {search}: {scores(result)}", file=sys.stderr, flush=True)
    return result


def scores(result):
    return f"{result['default']['score']:.3f} → {result['tuned']['score']:.3f}"


def best_hyperparams(result):
    return result["trials"][result["best_trial"]]["hyperparams"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1)
    workers = parser.parse_args().workers

    values = {}
    rows = [["Task", *SEARCHES]]
    for task in (name for name, each in TASKS.items() if each.kind is OneCell):
        results = {search: tune_search(search, task, workers) for search in SEARCHES}
        values[task] = {search: best_hyperparams(result) for search, result in results.items()}
        rows.append([task, *map(scores, results.values())])
    content = {"budget": BUDGET, "tasks": values}
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=200)
    TUNED.write_text(HEADER + text, encoding="utf-8")
    print(Table("Scores on fresh channels: default → tuned.", rows).markdown)


if __name__ == "__main__":
    main()
