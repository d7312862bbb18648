"""`fairbeam paper`."""

from typing import Any

from ..experiments.paper.report import claims_table
from ..experiments.paper.reproduce import read_paper_request, reproduce
from ..experiments.reports.page import REPORT
from .terminal import Report


def run(flags: dict[str, Any], command: str) -> Report:
    """Reproduce the figures, and show the stated results beside ours."""
    request = read_paper_request(flags)
    found = reproduce(request, command)
    lines = [
        f"{claims_table(found.claims)}\n",
        f"{request.realizations:,} realizations. Figures and tables: {found.folder}",
        f"All on one page: {found.folder / REPORT}",
    ]
    return Report("\n".join(lines), failures=found.failures)
