"""The tables of a run and of a comparison."""

import dataclasses
import math
from collections.abc import Sequence

from ...agents import AGENTS
from ...envs import TASKS
from ..running.folders import Finished
from ..running.summary import Scores
from .formats import Mark, Table, duration, score_text
from .paired import LEVEL, Pair, Ranking, ranking
from .statistics import MIN_SEEDS, bootstrap_interval, by_label, by_setting, interquartile_mean, middle

_METRIC_HEADER = ("fair rate", "sum-rate", "Jain", "rate gap", "evaluations", "time")
_YARDSTICK = "gwo"
"""Training pays off against this agent's cost."""
_SEES = "sees"
_SEES_CAPTION = " An agent that sees one cell decides for each cell from that cell's observation alone."


def run_table(run: Finished) -> Table:
    """One run beside its baselines."""
    summary = run.summary
    others = {name: each for name, each in summary.baselines.items() if name != run.job.label}
    results = [summary.result, *others.values()]
    rows = [[each.agent, score_text(each.score), *_metric_cells([each])] for each in results]
    caption = (
        f"Score is the share of {summary.reference}'s fair rate. Rates are in bps/Hz, and costs per decision."
    )
    table = Table(caption, [["agent", "score", *_METRIC_HEADER], *rows])
    return _with_sight(table, [run], [run.job.agent, *others], place=2)


def comparison_tables(runs: Sequence[Finished], pairs: Sequence[Pair]) -> dict[str, Table]:
    """The scores, the other metrics under each setting's name, any mean ranks, and the cost of any training."""
    tables = {"scores": dataclasses.replace(_scores(runs), marks=_marks(runs, pairs))}
    tables |= {setting: _details(setting, own) for setting, own in by_setting(runs).items()}
    if ranked := ranking(runs):
        tables["ranks"] = _ranks(ranked)
    if any(run.summary.training for run in runs):
        tables["training"] = _training(runs)
    return tables


def overview(tables: dict[str, Table]) -> list[Table]:
    """What a user sees first. With one setting, its other metrics fit beside the scores."""
    scores = tables["scores"]
    settings = [name for name in scores.rows[0][1:] if name != _SEES]
    if len(settings) == 1:
        details = tables[settings[0]]
        metrics = [row[-len(_METRIC_HEADER) :] for row in details.rows]
        rows = [left + right for left, right in zip(scores.rows, metrics, strict=True)]
        scores = Table(f"{scores.caption} {details.caption.removesuffix(_SEES_CAPTION)}", rows, scores.marks)
    return [scores, tables["training"]] if "training" in tables else [scores]


def _with_sight(table: Table, runs: Sequence[Finished], agents: Sequence[str], place: int) -> Table:
    """If any run has several cells, a column that says what each row's agent sees of them."""
    if not any(TASKS[run.job.task].several_cells for run in runs):
        return table
    column = [_SEES, *map(_sight, agents)]
    rows = [[*row[:place], cell, *row[place:]] for row, cell in zip(table.rows, column, strict=True)]
    return Table(table.caption + _SEES_CAPTION, rows)


def _sight(agent: str) -> str:
    if agent not in AGENTS:  # An outside agent is handed every cell's observation.
        return "all cells"
    traits = AGENTS[agent].traits
    if not traits.several_cells:
        return "n/a"
    return "one cell" if traits.local else "all cells"


def _agents(runs: Sequence[Finished]) -> list[str]:
    """The agent behind each label."""
    return [own[0].job.agent for own in by_label(runs).values()]


def _missing(agent: str, task: str) -> str:
    return "n/a" if agent in AGENTS and not AGENTS[agent].traits.applies_to(task) else "no result"


def _metric_cells(results: Sequence[Scores]) -> list[str]:
    def value(key: str) -> float:
        return float(interquartile_mean([getattr(each, key) for each in results]))

    means = [f"{value(key):.3f}" for key in ("fair_rate", "sum_rate", "jain", "rate_gap")]
    return [*means, f"{value('evaluations'):,.0f}", duration(value("seconds"))]


def _score_cell(seeds: Sequence[Finished]) -> str:
    text = score_text(middle(seeds, "score"))
    interval = bootstrap_interval([run.summary.result.score for run in seeds])
    return f"{text} [{', '.join(map(score_text, interval))}]" if interval else text


def _scores(runs: Sequence[Finished]) -> Table:
    tasks = {setting: own[0].job.task for setting, own in by_setting(runs).items()}
    rows = [["agent", *tasks]]
    counts = set()
    for label, own in by_label(runs).items():
        groups = by_setting(own)
        counts |= set(map(len, groups.values()))
        cells = [
            _score_cell(groups[setting]) if setting in groups else _missing(own[0].job.agent, task)
            for setting, task in tasks.items()
        ]
        rows.append([label, *cells])
    count = " to ".join(map(str, sorted({min(counts), max(counts)})))
    references = " or ".join(dict.fromkeys(run.summary.reference for run in runs))
    caption = f"Score, the share of the fair rate of {references}: interquartile mean over {count} "
    caption += "seeds" if max(counts) > 1 else "seed"
    caption += " [95% bootstrap interval]." if max(counts) >= MIN_SEEDS else "."
    if min(counts) < MIN_SEEDS:
        caption += f" Too few seeds for an interval: it needs {MIN_SEEDS}."
    elif min(counts) < 10:
        caption += " With fewer than 10 seeds the intervals tend to be too narrow."
    return _with_sight(Table(caption, rows), runs, _agents(runs), place=len(rows[0]))


def _marks(runs: Sequence[Finished], pairs: Sequence[Pair]) -> dict[tuple[int, int], Mark]:
    """In each column of the scores, the best agent and those that can't be told from it."""
    rows = {label: row for row, label in enumerate(by_label(runs), 1)}
    alike = {(pair.setting, frozenset([pair.first, pair.second])) for pair in pairs if pair.p_holm >= LEVEL}
    marks: dict[tuple[int, int], Mark] = {}
    for column, (setting, own) in enumerate(by_setting(runs).items(), 1):
        scores = {label: middle(seeds, "score") for label, seeds in by_label(own).items()}
        if len(scores) < 2 or any(map(math.isnan, scores.values())):
            continue
        best = max(scores, key=scores.__getitem__)
        for label, score in scores.items():
            if score == scores[best]:
                marks[rows[label], column] = "best"
            elif (setting, frozenset([label, best])) in alike:
                marks[rows[label], column] = "tied"
    return marks


def _ranks(ranked: Ranking) -> Table:
    caption = f"Mean rank by fair rate over {ranked.settings} settings, where 1 is the best."
    if not math.isnan(ranked.p):
        caption += f" Friedman's test gives p = {ranked.p:.2g}."
    return Table(
        caption, [["agent", "mean rank"], *([label, f"{rank:.2f}"] for label, rank in ranked.ranks.items())]
    )


def _details(setting: str, runs: Sequence[Finished]) -> Table:
    rows = [["agent", *_METRIC_HEADER]]
    for label, seeds in by_label(runs).items():
        rows.append([label, *_metric_cells([run.summary.result for run in seeds])])
    table = Table(f"{setting}: rates are in bps/Hz, and costs are per decision.", rows)
    return _with_sight(table, runs, _agents(runs), place=1)


def _training(runs: Sequence[Finished]) -> Table:
    rows = [["learner", "task", "steps", "evaluations", "time", "pays off in evaluations", "in time"]]
    for setting, own in by_setting(runs).items():
        groups = by_label(own)
        yardstick = next((seeds for seeds in groups.values() if seeds[0].job.agent == _YARDSTICK), None)
        for label, seeds in groups.items():
            if seeds[0].summary.training:
                rows.append([label, setting, *_cost_cells(seeds, yardstick)])
    caption = (
        f"The cost of training, and the number of decisions after which it has paid for itself against {_YARDSTICK}. "
        "A pretrained policy's training time is from the machine that trained it."
    )
    return Table(caption, rows)


def _cost_cells(seeds: Sequence[Finished], yardstick: Sequence[Finished] | None) -> list[str]:
    def cost(key: str) -> float:
        return float(interquartile_mean([getattr(run.summary.training, key) for run in seeds]))

    def pay_off(key: str) -> str:
        if yardstick is None:
            return f"needs {_YARDSTICK}"
        saved = middle(yardstick, key) - middle(seeds, key)
        return f"{cost(key) / saved:,.0f}" if saved > 0 else "never"

    spent = [f"{cost('steps'):,.0f}", f"{cost('evaluations'):,.0f}", duration(cost("seconds"))]
    return [*spent, pay_off("evaluations"), pay_off("seconds")]
