"""`fairbeam paper`."""

import math
from typing import Any

from ..experiments import Table
from ..experiments.paper.reproduce import read_paper_request, reproduce
from .terminal import Report


def run(flags: dict[str, Any], command: str) -> Report:
    """Reproduce the figures, and show the stated results beside ours."""
    request = read_paper_request(flags)
    found = reproduce(request, command)
    rows = [["figure and quantity", "paper", "measured", "±95%"]]
    for claim in found.claims:
        numbers = [f"{claim.paper:g}", _number(claim.measured), _number(claim.interval)]
        rows.append([f"{claim.figure}  {claim.quantity}", *numbers])
    text = f"{Table('', rows)}\n\n{request.realizations:,} realizations. Figures and tables: {found.folder}"
    return Report(text, failures=found.failures)


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.4g}"
