"""`report.html`: one page that holds all it shows, and needs neither a network nor a server."""

import base64
import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...common.files import write_file
from ..planning.sweep import setting_name, shown
from ..running.folders import VERSIONS, Finished
from .formats import Table
from .groups import grouped
from .verdicts import Verdict

REPORT = "report.html"
_ALWAYS_STATED = ("users", "antennas", "alpha")
_TERMS = (
    "The fair rate is a mean of the users' data rates that leans towards the lowest as alpha grows, and a score of 1 "
    "matches the task's reference solver. Jain's index is 1 if all rates are equal, and the rate gap is the highest "
    "less the lowest. A decision is the choice of one precoder. An evaluation works out the rates of one trial "
    "precoder, and those inside your own code show only if it counts them. The time of an agent that gives p and "
    "β leaves out the matrix inverse that turns them into the precoder. Holm's correction allows for many tests."
)


@dataclass(frozen=True, kw_only=True)
class Page:
    """What the page shows, in its order. All of it is text, which the template escapes."""

    title: str
    verdicts: Sequence[Verdict]
    notes: Sequence[str] = ()
    """What a reader of the tables needs to know."""
    tables: Mapping[str, Table]
    folded: Collection[str] = ()
    """The tables that open on a click."""
    pictures: Mapping[str, str]
    """The caption of each picture, by the name of its PNG file in the folder."""
    failures: Sequence[str]
    warnings: Sequence[str] = ()
    """Those of the study. The page adds those of its runs."""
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
        warned = _distinct([*self.warnings, *(each for run in self.runs for each in run.summary.warnings)])
        text = template.render(vars(self), images=images, warnings=warned, versions=_versions(self.runs))
        write_file(folder / REPORT, text)


def study_notes(runs: Sequence[Finished]) -> list[str]:
    """A line on each task, with the options that all its runs share, and one on the tables' terms."""
    notes = []
    for task, own in grouped(runs, lambda run: run.job.task).items():
        first, *others = (run.job.config.options() for run in own)
        keys = dict.fromkeys([*_ALWAYS_STATED, *own[0].job.changed_options()])
        shared = {key: first[key] for key in keys if all(each.get(key) == first[key] for each in others)}
        if shared.get("channels"):  # The page may be sent on, so it leaves out the folder.
            shared["channels"] = Path(str(shown(shared["channels"]))).name
        options = setting_name("", {key: shown(value) for key, value in shared.items() if value is not None})
        notes += [f"{task} has the options{options}."] if options else []
    return [*notes, _TERMS]


def _distinct(warnings: Sequence[str]) -> list[str]:
    """Those that differ only in a percentage, as from the seeds of one agent, stand once."""
    kinds = grouped(dict.fromkeys(warnings), lambda text: re.sub(r"[\d.]+%", "", text))
    return [first + (f" (and {len(others)} like it)" if others else "") for first, *others in kinds.values()]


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
