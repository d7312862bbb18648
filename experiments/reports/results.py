"""What `train`, `compare` and `load_results` return. pandas and Matplotlib load on first use."""

import dataclasses
import functools
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ...agents.styles import FEATURED
from ...common.files import write_file
from ..running.evaluation import scored_channels
from ..running.folders import COMMAND, Finished, read_episodes, write_study
from .formats import Table, write_csv
from .groups import by_label
from .page import Page, study_notes
from .paired import Pair, paired
from .samples import Samples, read_samples
from .sweeps import SWEEP_CSV, drawn_measures, sweep_rows
from .tables import comparison_tables, overview, run_table
from .verdicts import verdicts

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

RESULTS_CSV = "results.csv"
_SETTINGS_ACROSS = 3
_LINE_WIDTH = 100


class _Report:
    """The views that a run and a study share."""

    def __init__(
        self, finished: Sequence[Finished], rows: list[dict[str, Any]], failures: Sequence[str] = ()
    ) -> None:
        self._failures = failures
        self._finished = finished
        self._rows = rows
        self._hidden: list[str] = []
        """The labels that pictures and printed tables leave out."""

    @functools.cached_property
    def frame(self) -> "pandas.DataFrame":
        """A row for each run, with the columns of `results.csv`."""
        import pandas

        return pandas.DataFrame(self._rows)

    @functools.cached_property
    def tables(self) -> dict[str, Table]:
        """By name: "scores", each setting's other metrics, and "ranks" and "training" where they apply."""
        return (
            comparison_tables(self._finished, self._samples, self._pairs, self._failures)
            if self._finished
            else {}
        )

    @functools.cached_property
    def figures(self) -> dict[str, "Figure"]:
        """Each picture as a Matplotlib figure, under the name of its file."""
        from .pictures.charts import draw_charts

        shown = [run for run in self._finished if run.job.label not in self._hidden]
        return draw_charts(shown, self._samples) if shown else {}

    @functools.cached_property
    def _samples(self) -> Samples:
        return read_samples(self._finished)

    @functools.cached_property
    def _pairs(self) -> list[Pair]:
        return paired(self._samples)

    def _shown(self) -> list[Table]:
        tables = overview(self.tables) if self.tables else []
        if not self._hidden:
            return tables
        first, *others = (table.without(self._hidden) for table in tables)
        note = f"Also scored: {', '.join(self._hidden)}. With --agents all, they are shown and drawn too."
        return [dataclasses.replace(first, caption=f"{first.caption} {note}"), *others]

    def __repr__(self) -> str:
        blocks: list[str] = []
        for table in self._shown():
            blocks += map(str, self._narrowed(table))
            blocks.append(textwrap.fill(table.caption, _LINE_WIDTH))
        return "\n\n".join(blocks) or "No job finished."

    def _narrowed(self, table: Table) -> list[Table]:
        """Scores on many settings, in pieces that fit a terminal or a page."""
        if table.rows[0] != self.tables["scores"].rows[0]:
            return [table]
        return table.pieces(_SETTINGS_ACROSS)

    def _repr_html_(self) -> str | None:
        return "".join(table._repr_html_() for table in self._shown()) or None


class Result(_Report, Mapping[str, Any]):
    """One run: a mapping with the keys of `--json`.

    `run` is the folder, relative to the log folder if the result is one of many.
    """

    def __init__(self, finished: Finished, log_folder: Path | None = None) -> None:
        self.folder = finished.folder
        run = self.folder.relative_to(log_folder).as_posix() if log_folder else str(self.folder)
        self._row = finished.summary.result.row() | {"run": run}
        self._row |= {key: value for key, value in finished.job.point.items() if key not in self._row}
        super().__init__([finished], [self._row])

    def __getitem__(self, key: str) -> Any:
        return self._row[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._row)

    def __len__(self) -> int:
        return len(self._row)

    @functools.cached_property
    def episodes(self) -> dict[str, NDArray[Any]]:
        """`rates`, `actions`, each measure and `reference_fair_rate`, with a row for each episode."""
        return read_episodes(self.folder)

    @functools.cached_property
    def channels(self) -> NDArray[Any]:
        """The (episodes, K, M) channels that it was scored on, unscaled. A moving one is given as it starts.

        With several cells they are (episodes, C, J, M).
        """
        return scored_channels(self._finished[0].job)

    def _shown(self) -> list[Table]:
        return [run_table(self._finished[0])]


class Results(_Report):
    """Many runs. Iterating or indexing gives each one's `Result`, in the order of `frame`.

    With `few`, pictures and printed tables have only the featured agents, the references and the winners.
    """

    def __init__(
        self,
        finished: Sequence[Finished],
        folder: Path,
        failures: Sequence[str] = (),
        *,
        commands: Sequence[str] = (),
        warnings: Sequence[str] = (),
        few: bool = False,
    ) -> None:
        self.folder = folder
        self._commands = commands
        self._warnings = warnings
        self.failures = list(failures)
        """A line for each job that failed."""
        self._results = [Result(run, folder) for run in finished]
        # A job that ran twice counts once in tables and pictures.
        distinct = {(run.job.setting, run.job.label, run.job.seed): run for run in finished}
        measured = (key for run in finished for key in run.summary.result.row())
        columns = dict.fromkeys([*measured, *(key for result in self._results for key in result)])
        super().__init__(
            list(distinct.values()), [columns | dict(result) for result in self._results], failures
        )
        if few:
            shown = {*FEATURED, *(run.summary.reference for run in finished)}
            for agents in self._samples.values():
                shown.add(max(agents.items(), key=lambda item: item[1].score.value)[0])
            self._hidden = [label for label in by_label(finished) if label not in shown]

    def __getitem__(self, index: int) -> Result:
        return self._results[index]

    def __iter__(self) -> Iterator[Result]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def episodes(self) -> list[dict[str, NDArray[Any]]]:
        """Each run's episodes."""
        return [result.episodes for result in self]

    @functools.cached_property
    def paired(self) -> "pandas.DataFrame":
        """A row for each setting and pair of agents, with the columns of `paired.csv`."""
        import pandas

        return pandas.DataFrame(self._pairs, columns=[each.name for each in dataclasses.fields(Pair)])

    def write(self) -> None:
        """Put the CSV, the tables, the pictures and `report.html` into the log folder."""
        from .pictures.styles import save

        write_csv(self.folder / RESULTS_CSV, self._rows)
        write_file(self.folder / "results.md", "\n".join(table.markdown for table in self.tables.values()))
        pages = [piece for table in self.tables.values() for piece in self._narrowed(table)]
        write_file(self.folder / "results.tex", "\n".join(table.latex for table in pages))
        drawn_before = drawn_measures(self.folder)
        extras = {
            "paired.csv": [dataclasses.asdict(pair) for pair in self._pairs],
            SWEEP_CSV: sweep_rows(self._samples),
        }
        for name, rows in extras.items():
            if rows:
                write_csv(self.folder / name, rows)
            else:  # An earlier command's would pass for this one's.
                (self.folder / name).unlink(missing_ok=True)
        for name in (f"sweep_{measure}" for measure in drawn_before):
            for suffix in (".png", ".pdf") if name not in self.figures else ():
                (self.folder / f"{name}{suffix}").unlink(missing_ok=True)
        for name, figure in self.figures.items():
            save(figure, self.folder / name)
        page = self._page()
        write_study(self.folder, commands=page.commands, failures=page.failures, warnings=page.warnings)
        page.write(self.folder)

    def _page(self) -> Page:
        from .pictures.charts import caption

        files = [run.folder / COMMAND for run in self._finished]
        stored = (path.read_text("utf-8", "replace").strip() for path in files if path.is_file())
        left_out = f" It leaves out {', '.join(self._hidden)}." if self._hidden else ""
        return Page(
            title="FairBeam comparison",
            verdicts=verdicts(self._samples, self._pairs),
            notes=study_notes(self._finished),
            tables={
                name if name in self._samples else name.capitalize(): table
                for name, table in self.tables.items()
            },
            folded=self._samples.keys() if len(self._samples) > _SETTINGS_ACROSS else (),
            pictures={name: caption(figure) + left_out for name, figure in self.figures.items()},
            failures=self.failures,
            warnings=self._warnings,
            commands=self._commands or list(dict.fromkeys(stored)),
            runs=self._finished,
        )
