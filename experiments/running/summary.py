"""What a finished run records of itself."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...agents.training import Training

METRICS = ("sum_rate", "min_rate", "fair_rate", "utility", "jain", "rate_gap", "energy_efficiency")


@dataclass(frozen=True)
class Scores:
    """An agent's means over the episodes, and its cost for each decision: the keys of `--json`."""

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

    @classmethod
    def from_stored(cls, content: Mapping[str, Any]) -> "Summary":
        """From the JSON."""
        return cls(
            result=Scores(**_with_floats(content["result"])),
            reference=content["reference"],
            baselines={name: Scores(**_with_floats(each)) for name, each in content["baselines"].items()},
            curve=[_with_floats(point) for point in content["curve"]],
            training=Training(**content["training"]) if content["training"] else None,
            seeded=content.get("seeded"),
            local=content.get("local", False),
            warnings=list(content.get("warnings", [])),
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
