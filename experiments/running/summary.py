"""What a finished run records of itself."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...agents.training import Training


@dataclass(frozen=True)
class Scores:
    """An agent's means over the episodes, and its cost for each decision."""

    agent: str
    env: str
    alpha: float
    seed: int
    episodes: int
    score: float
    evaluations: float
    seconds: float
    sum_rate: float
    min_rate: float
    fair_rate: float
    utility: float
    jain: float
    rate_gap: float
    energy_efficiency: float
    measures: dict[str, float] = field(default_factory=dict)
    """The means of those that the kind of task declares."""

    @classmethod
    def from_row(cls, row: Mapping[str, Any], measures: Collection[str]) -> "Scores":
        """From a stored row with the keys of these measures."""
        values = _with_floats(row)
        own = {key: float(values.pop(key)) for key in measures}
        return cls(**values, measures=own)

    def row(self) -> dict[str, Any]:
        """With the keys of `--json`."""
        values = dataclasses.asdict(self)
        del values["measures"]
        return values | self.measures

    def against(self, reference: "Scores") -> "Scores":
        """With the score that this reference gives it."""
        return dataclasses.replace(self, score=share(self.fair_rate, reference.fair_rate))


@dataclass(frozen=True)
class Summary:
    """The content of `summary.json`."""

    result: Scores
    reference: str
    baselines: dict[str, Scores]
    curve: list[dict[str, float]]
    """The score, the reward and each metric at a search's milestones, with the evaluations spent by then."""
    training: Training | None
    seeded: bool | None = None
    """Whether the agent's behaviour may depend on the seed. Versions before 0.3 didn't record it."""
    local: bool = False
    """Whether each cell's action came from that cell's observation alone."""
    warnings: list[str] = field(default_factory=list)
    """Those that the run gave."""
    measures: dict[str, str] = field(default_factory=dict)
    """The headings of those that the kind of task declared, by key."""

    def stored(self) -> dict[str, Any]:
        """For the JSON."""
        baselines = {name: each.row() for name, each in self.baselines.items()}
        return dataclasses.asdict(self) | {"result": self.result.row(), "baselines": baselines}

    @classmethod
    def from_stored(cls, content: Mapping[str, Any]) -> "Summary":
        """From the JSON."""
        measures = dict(content.get("measures", {}))
        return cls(
            result=Scores.from_row(content["result"], measures),
            reference=content["reference"],
            baselines={name: Scores.from_row(each, measures) for name, each in content["baselines"].items()},
            curve=[_with_floats(point) for point in content["curve"]],
            training=Training(**content["training"]) if content["training"] else None,
            seeded=content.get("seeded"),
            local=content.get("local", False),
            warnings=list(content.get("warnings", [])),
            measures=measures,
        )


def share(fair_rate: float, best: float) -> float:
    """A score. It is undefined if the reference's fair rate is zero."""
    return fair_rate / best if best > 0 else math.nan


def _with_floats(values: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity."""
    result = {key: math.nan if value is None else value for key, value in values.items()}
    if "alpha" in result:
        result["alpha"] = float(result["alpha"])
    return result
