"""`fairbeam compare`: agents × tasks × seeds."""

from typing import Any

from ..experiments import Results
from ..experiments.planning.request import read_request
from ..experiments.reports.page import REPORT
from ..experiments.study import run_many
from .terminal import Report, tensorboard_hint


def run(flags: dict[str, Any], command: str) -> Report:
    """Run the command."""
    request = read_request(flags)
    return report(run_many(request, command, usual=not request.agents), request.json)


def report(results: Results, as_json: bool) -> Report:
    """A comparison's tables, or its rows as JSON."""
    text = str(results)
    if len(results):
        text += f"\n\nResults, tables and pictures: {results.folder}\n{tensorboard_hint(results.folder)}"
        text += f"\nAll on one page: {results.folder / REPORT}"
    data = {"log_folder": str(results.folder), "results": list(results), "failures": results.failures}
    return Report(text, data if as_json else None, results.failures)
