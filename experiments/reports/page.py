"""`report.html`: one page that holds all it shows, and needs neither a network nor a server."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...common.files import write_file
from ..running.folders import VERSIONS, Finished
from .formats import Table
from .verdicts import Verdict

REPORT = "report.html"


@dataclass(frozen=True, kw_only=True)
class Page:
    """What the page shows, in its order. All of it is text, which the template escapes."""

    title: str
    verdicts: Sequence[Verdict]
    tables: Mapping[str, Table]
    pictures: Mapping[str, str]
    """The caption of each picture, by the name of its PNG file in the folder."""
    failures: Sequence[str]
    commands: Sequence[str]
    runs: Sequence[Finished]
    """Those that the versions are read from."""

    def write(self, folder: Path) -> None:
        """Put it beside its pictures."""
        import jinja2

        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        template = environment.from_string(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
        images = {
            name: base64.b64encode((folder / f"{name}.png").read_bytes()).decode() for name in self.pictures
        }
        write_file(folder / REPORT, template.render(vars(self), images=images, versions=_versions(self.runs)))


def _versions(runs: Sequence[Finished]) -> dict[str, str]:
    """Of each package. A study that was resumed, or spread over machines, may have several."""
    found: dict[str, dict[str, None]] = {}
    for run in runs:
        try:
            versions = dict(json.loads((run.folder / VERSIONS).read_bytes()))
        except (OSError, ValueError, TypeError):  # The results stand without it.
            continue
        for name, version in versions.items():
            found.setdefault(name, {})[str(version or "not installed")] = None
    return {name: ", ".join(versions) for name, versions in found.items()}
