"""`fairbeam train`: one agent, one task, one seed."""

import dataclasses
import shlex
from typing import Any

from ..agents import storage
from ..common.options import user_path
from ..experiments.planning.entries import entries, saved_name
from ..experiments.planning.plan import plan
from ..experiments.planning.request import naming, read_request
from ..experiments.running import folders
from ..experiments.running.execute import Extras, execute
from ..experiments.running.export import check_export
from . import terminal

_HEADER = ["agent", "score", *terminal.METRIC_HEADER]


def run(flags: dict[str, Any], command: str) -> terminal.Report:
    """Run the command. Several agents, tasks or seeds make it a comparison."""
    request, config = read_request(flags)
    task = request.envs[0]
    words = request.agents or (
        saved_name(request.load, task) if request.load else "ppo" if request.pretrained else "gwo",
    )
    if len(words) > 1 or len(request.envs) > 1 or request.seeds or request.alphas or request.scheduler:
        from .compare import compare

        return compare(dataclasses.replace(request, agents=words), config, command)
    with naming(config):
        (job,) = plan(request, entries(request, words), task, request.env_kwargs)
    export = check_export(request.export, job) if request.export else None
    root = user_path(request.log_folder or "runs")
    folder = folders.new_folder(root, job)
    folders.write_config(folder, job, command)
    try:
        summary = execute(job, folder, Extras(True, request.workers, ("uniform", "duality"), export))
    except KeyboardInterrupt:
        if job.n_timesteps and (folder / folders.AGENT / storage.DESCRIPTION).exists():
            raise KeyboardInterrupt(f"Go on with: fairbeam train --load {shlex.quote(str(folder))}") from None
        raise
    result = summary["result"] | {"run": str(folder)}
    others = [row for name, row in summary["baselines"].items() if name != job.label]
    lines = [
        f"{job.env}, seed {job.seed}, {job.eval_episodes:,} episodes",
        "",
        terminal.table([_HEADER, *map(_row, [result, *others])]),
        "",
        f"Score is the share of {summary['reference']}'s fair rate. Rates are in bps/Hz, and costs per decision.",
        *([f"Precoders: {export}"] if export else []),
        f"Run folder: {folder}",
        terminal.tensorboard_hint(root),
    ]
    return terminal.Report("\n".join(lines), result if request.json else None)


def _row(result: dict[str, Any]) -> list[str]:
    return [result["agent"], terminal.score_text(result["score"]), *terminal.metric_cells(result.__getitem__)]
