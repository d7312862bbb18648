"""`fairbeam train`: one agent, one task, one seed."""

from typing import Any

from ..experiments.planning.request import read_request
from ..experiments.study import log_folder, run_many, run_one
from . import compare
from .terminal import Report, tensorboard_hint


def run(flags: dict[str, Any], command: str) -> Report:
    """Run the command. Several agents, tasks or seeds make it a comparison."""
    request = read_request(flags)
    if request.several:
        return compare.report(run_many(request, command, usual=False), request.json)
    result = run_one(request, command)
    channels = request.env_kwargs.get("channels")
    task = f"{request.envs[0]} on {channels}" if channels else request.envs[0]
    count = result["episodes"]
    lines = [f"{task}, seed {result['seed']}, {count:,} episode{'s' * (count > 1)}", "", str(result)]
    if request.export:
        lines.append(f"Precoders: {request.export}")
    lines += [f"Run folder: {result.folder}", tensorboard_hint(log_folder(request, several=False))]
    return Report("\n".join(lines), dict(result) if request.json else None)
