"""What `tune` returns."""

import functools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...channels.shipped import is_users_own
from ..planning.job import as_words
from ..reports.formats import Table, score_text
from ..reports.results import Result
from .plan import Plan
from .storage import Record, as_row

if TYPE_CHECKING:
    import pandas

BEST = "best.yaml"
_LINE_WIDTH = 100


class Tuning(Mapping[str, Any]):
    """A finished tuning: a mapping with the keys of `fairbeam tune --json`, which shows as a table."""

    def __init__(
        self,
        plan: Plan,
        records: Sequence[Record],
        reference: float,
        best: int,
        default: Result,
        tuned: Result,
    ) -> None:
        self.folder: Path = plan.root
        """The log folder."""
        self.trials_folder: Path = plan.folder
        """Where these settings' trials are, for TensorBoard."""
        self._names = list(plan.space)
        self._trial_episodes = plan.first_trial.eval_episodes
        config = plan.job.config
        self._fresh_part = config.channel_part if is_users_own(config.channels) else None
        self._content = {
            "hyperparams": plan.configuration(records[best].drawn)["hyperparams"],
            "best_trial": best,
            "default": dict(default),
            "tuned": dict(tuned),
            "trials": [
                each.reported(number, plan.defaults, reference) for number, each in enumerate(records)
            ],
            "config": str(plan.root / BEST),
            "log_folder": str(plan.root),
        }

    def __getitem__(self, key: str) -> Any:
        return self._content[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def __len__(self) -> int:
        return len(self._content)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of `trials.csv`."""
        return [as_row(trial, self._names) for trial in self["trials"]]

    @functools.cached_property
    def frame(self) -> "pandas.DataFrame":
        """A row for each trial, with the columns of `trials.csv`."""
        import pandas

        return pandas.DataFrame(self.rows)

    @property
    def table(self) -> Table:
        """The default and the tuned agent, side by side."""
        trials = [self["trials"][0], self["trials"][self["best_trial"]]]
        runs = [self["default"], self["tuned"]]
        rows = [["", "default", "tuned"]]
        rows += [[name, *(_shown(trial["hyperparams"], name) for trial in trials)] for name in self._names]
        rows.append(["evaluations", *(f"{run['evaluations']:,.0f}" for run in runs)])
        rows.append(["validation score", *(score_text(trial["score"]) for trial in trials)])
        rows.append(["fresh score", *(score_text(run["score"]) for run in runs)])
        states = [trial["state"] for trial in self["trials"]]
        ended = "".join(f", {states.count(each)} {each}" for each in ("pruned", "failed") if each in states)
        caption = (
            f"Trial {self['best_trial']} is the best of {len(states)}{ended}. It was chosen on "
            f"{self._trial_episodes:,} validation episodes, so quote the score on the "
            f"{self['tuned']['episodes']:,} fresh ones."
        )
        if self._fresh_part:
            start, stop = self._fresh_part
            caption += f" Any other run of these values on this file needs channel_part:{start:g},{stop:g}."
        return Table(caption, rows)

    def __repr__(self) -> str:
        return f"{self.table}\n\n{textwrap.fill(self.table.caption, _LINE_WIDTH)}"

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


def _shown(hyperparams: Mapping[str, Any], name: str) -> str:
    """The default of a user's agent may be unknown."""
    return as_words({name: hyperparams[name]})[0].removeprefix(f"{name}:") if name in hyperparams else "n/a"
