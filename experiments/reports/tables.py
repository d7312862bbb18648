"""The tables of a run and of a comparison."""

import dataclasses
import math
import statistics
from collections.abc import Mapping, Sequence

from ...agents import AGENTS
from ...agents.registry import DEFAULT_AGENT
from ..running.folders import REFERENCE, Finished
from ..running.summary import Scores
from .formats import Mark, Table, duration, score_text
from .groups import by_label, by_setting, mean_result, shared_measures
from .inference import FEW_SEEDS, ROUNDING, Interval
from .paired import Pair, mean_ranks, pairs_of
from .samples import Sample, Samples

_HEADINGS = {"fair_rate": "fair rate", "sum_rate": "sum-rate", "jain": "Jain", "rate_gap": "rate gap"}
_FEW_CHANNELS = 200
"""With fewer, skewed differences make simulated intervals cover less than 92% of the time."""
_UNITS = "rates are in bps/Hz, and costs are per decision."
_SEES = "sees"


def run_table(run: Finished) -> Table:
    """One run beside its baselines."""
    summary = run.summary
    own = (run.job.label, summary.result.fair_rate)
    others = {name: each for name, each in summary.baselines.items() if (name, each.fair_rate) != own}
    results = [summary.result, *others.values()]
    rows = [
        [each.agent, score_text(each.score), *_metric_cells([each], summary.measures)] for each in results
    ]
    caption = (
        f"Score is the share of {summary.reference}'s fair rate. Rates are in bps/Hz, and costs per decision."
    )
    table = Table(caption, [["agent", "score", *_metric_header(summary.measures)], *rows])
    return _with_sight(table, [run], [_sight(run, agent) for agent in [run.job.agent, *others]], place=2)


def comparison_tables(
    runs: Sequence[Finished], samples: Samples, pairs: Sequence[Pair], failures: Sequence[str]
) -> dict[str, Table]:
    """The scores, the other metrics under each setting's name, any mean ranks, and the cost of any training."""
    tables = {
        "scores": dataclasses.replace(_scores(runs, samples, failures), marks=_marks(runs, samples, pairs))
    }
    tables |= {setting: _details(setting, own) for setting, own in by_setting(runs).items()}
    if ranks := mean_ranks(runs):
        tables["ranks"] = _ranks(ranks, len(samples))
    if any(run.summary.training for run in runs):
        tables["training"] = _training(runs)
    return tables


def overview(tables: dict[str, Table]) -> list[Table]:
    """What a user sees first. With one setting, its other metrics fit beside the scores."""
    scores = tables["scores"]
    settings = [name for name in scores.rows[0][1:] if name != _SEES]
    if len(settings) == 1:
        details = tables[settings[0]]
        first = 2 if details.rows[0][1] == _SEES else 1
        metrics = [row[first:] for row in details.rows]
        rows = [left + right for left, right in zip(scores.rows, metrics, strict=True)]
        scores = Table(f"{scores.caption} {settings[0]}: {_UNITS}", rows, scores.marks)
    return [scores, tables["training"]] if "training" in tables else [scores]


def _with_sight(table: Table, runs: Sequence[Finished], sights: Sequence[str | None], place: int) -> Table:
    """If agents may see more or less of any of the tasks, a column that says what each row's agent sees."""
    if not any(sights):
        return table
    column = [_SEES, *(sight or "n/a" for sight in sights)]
    rows = [[*row[:place], cell, *row[place:]] for row, cell in zip(table.rows, column, strict=True)]
    notes = dict.fromkeys(filter(None, (run.job.definition.kind.sight_note for run in runs)))
    return Table(" ".join([table.caption, *notes]), rows)


def _sight(run: Finished, agent: str) -> str | None:
    """What the run's own agent, or one of its baselines, sees of the task."""
    declared = agent == run.job.agent and run.summary.local
    return run.job.definition.kind.sight(declared or (agent in AGENTS and AGENTS[agent].traits.local))


def _sights(runs: Sequence[Finished]) -> list[str | None]:
    """Of the agent behind each label."""
    return [
        next(filter(None, (_sight(run, run.job.agent) for run in own)), None)
        for own in by_label(runs).values()
    ]


def _metric_header(measures: Mapping[str, str]) -> list[str]:
    return [*_HEADINGS.values(), *measures.values(), "evaluations", "time"]


def _metric_cells(results: Sequence[Scores], measures: Mapping[str, str]) -> list[str]:
    rows = [each.row() for each in results]

    def value(key: str) -> float:
        return statistics.fmean(row[key] for row in rows)

    means = [f"{value(key):.3f}" for key in (*_HEADINGS, *measures)]
    count = value("evaluations")
    return [*means, f"{count:.1g}" if count < 1 else f"{count:,.0f}", duration(value("seconds"))]


def _score_cell(score: Interval) -> str:
    ends = "" if math.isnan(score.low) else f" [{score_text(score.low)}, {score_text(score.high)}]"
    return score_text(score.value) + ends


def _missing(label: str, setting: str, failures: Sequence[str]) -> str:
    return "no result" if any(line.startswith(f"{label} on {setting}, ") for line in failures) else "n/a"


def _scores(runs: Sequence[Finished], samples: Samples, failures: Sequence[str]) -> Table:
    rows = [["agent", *samples]]
    for label in by_label(runs):
        cells = [
            _score_cell(agents[label].score) if label in agents else _missing(label, setting, failures)
            for setting, agents in samples.items()
        ]
        rows.append([label, *cells])
    everyone = [sample for agents in samples.values() for sample in agents.values()]
    counts = [len(sample.runs) for sample in everyone]
    count = " to ".join(map(str, sorted({min(counts), max(counts)})))
    references = " or ".join(dict.fromkeys(run.summary.reference for run in runs))
    caption = (
        f"Score, the mean fair rate as a share of that of {references}, over {count} "
        f"seed{'s' * (max(counts) > 1)} [95% interval]."
    )
    caption = " ".join([caption, *_cautions(everyone)])
    return _with_sight(Table(caption, rows), runs, _sights(runs), place=len(rows[0]))


def _cautions(samples: Sequence[Sample]) -> list[str]:
    """Where the intervals and tests can't do what they say."""
    concerned: dict[str, dict[str, None]] = {}
    for sample in samples:
        if not sample.has(REFERENCE):
            text = "No interval for {}: runs of versions before 0.3 need the reference's run beside them."
        elif sample.seeded and len(sample.runs) == 1:
            text = "Too few seeds for an interval or a test of {}, whose behaviour may depend on the seed."
        elif sample.seeded and len(sample.runs) < FEW_SEEDS:
            text = f"With fewer than {FEW_SEEDS} seeds, the intervals of {{}} may be too wide."
        else:
            continue
        concerned.setdefault(text, {})[sample.runs[0].job.label] = None
    cautions = [text.format(", ".join(labels)) for text, labels in concerned.items()]
    if min(sample.channels for sample in samples) < _FEW_CHANNELS:
        cautions.append(f"With fewer than {_FEW_CHANNELS} channels or users, intervals may be too narrow.")
    return cautions


def _marks(runs: Sequence[Finished], samples: Samples, pairs: Sequence[Pair]) -> dict[tuple[int, int], Mark]:
    """In each column of the scores, the best agent and those that can't be told from it."""
    rows = {label: row for row, label in enumerate(by_label(runs), 1)}
    marks: dict[tuple[int, int], Mark] = {}
    for column, (setting, agents) in enumerate(samples.items(), 1):
        scores = {label: sample.score.value for label, sample in agents.items()}
        if len(scores) < 2 or any(map(math.isnan, scores.values())):
            continue
        best = max(scores, key=scores.__getitem__)
        beaten = [label for label, pair in pairs_of(best, setting, pairs).items() if pair.first_wins]
        for label, score in scores.items():
            if math.isclose(score, scores[best], rel_tol=ROUNDING):
                marks[rows[label], column] = "best"
            elif label not in beaten:
                marks[rows[label], column] = "tied"
    return marks


def _ranks(ranks: dict[str, float], settings: int) -> Table:
    caption = f"Mean rank by fair rate over {settings} settings, where 1 is the best."
    return Table(
        caption, [["agent", "mean rank"], *([label, f"{rank:.2f}"] for label, rank in ranks.items())]
    )


def _details(setting: str, runs: Sequence[Finished]) -> Table:
    measures = shared_measures(runs)
    rows = [["agent", *_metric_header(measures)]]
    for label, seeds in by_label(runs).items():
        rows.append([label, *_metric_cells([run.summary.result for run in seeds], measures)])
    table = Table(f"{setting}: {_UNITS}", rows)
    return _with_sight(table, runs, _sights(runs), place=1)


def _training(runs: Sequence[Finished]) -> Table:
    rows = [["learner", "task", "steps", "evaluations", "time", "pays off in evaluations", "in time"]]
    for setting, own in by_setting(runs).items():
        groups = by_label(own)
        yardstick = next((seeds for seeds in groups.values() if seeds[0].job.agent == DEFAULT_AGENT), None)
        for label, seeds in groups.items():
            if seeds[0].summary.training:
                rows.append([label, setting, *_cost_cells(seeds, yardstick)])
    note = "A pretrained policy's training time is from the machine that trained it."
    if any(not _counts_evaluations(run) for run in runs if run.summary.training):
        note += " For a learner that keeps no record of its own, it is the cost of the study's call of learn alone."
    if all(run.job.agent != DEFAULT_AGENT for run in runs):
        return Table(f"The cost of training. {note}", [row[:-2] for row in rows])
    pay_off = f"the number of decisions after which it has paid for itself against {DEFAULT_AGENT}"
    return Table(f"The cost of training, and {pay_off}. {note}", rows)


def _counts_evaluations(run: Finished) -> bool:
    """A learner that has trained without any has left them uncounted."""
    training = run.summary.training
    return training is not None and (training.evaluations > 0 or training.steps == 0)


def _cost_cells(seeds: Sequence[Finished], yardstick: Sequence[Finished] | None) -> list[str]:
    def cost(key: str) -> float:
        return statistics.fmean(getattr(run.summary.training, key) for run in seeds)

    def pay_off(key: str) -> str:
        if yardstick is None or (key == "evaluations" and not _counts_evaluations(seeds[0])):
            return "n/a"
        saved = mean_result(yardstick, key) - mean_result(seeds, key)
        return f"{cost(key) / saved:,.0f}" if saved > 0 else "never"

    evaluations = f"{cost('evaluations'):,.0f}" if _counts_evaluations(seeds[0]) else "n/a"
    spent = [f"{cost('steps'):,.0f}", evaluations, duration(cost("seconds"))]
    return [*spent, pay_off("evaluations"), pay_off("seconds")]
