"""`fairbeam tune`: one agent's hyperparameters on one task."""

from typing import Any

from ..common.shell import quoted
from ..experiments.tuning.plan import plan_tuning
from ..experiments.tuning.tune import run_tuning
from .terminal import Report, tensorboard_hint


def run(flags: dict[str, Any], command: str) -> Report:
    """Run the command."""
    plan = plan_tuning(flags)
    result = run_tuning(plan, command)
    lines = [
        f"{plan.job.label} on {plan.job.task}, seed {plan.job.seed}",
        "",
        str(result),
        "",
        f"Run it: fairbeam train --config {quoted(result['config'])}",
        tensorboard_hint(result.trials_folder),
    ]
    return Report("\n".join(lines), dict(result) if plan.request.json else None)
