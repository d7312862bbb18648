"""The runs behind each figure."""

import math
from typing import Any, NamedTuple

from ...metaheuristics import SEARCHES

POWERS_DBM = tuple(range(0, 45, 5))
ITERATIONS = 20
FIGURE_4_USERS = (2, 4, 6, 8, 10)
FIGURE_5_SYSTEMS = ((6, 2), (10, 2), (12, 4), (20, 4))
"""(users, groups)."""
FIGURE_6_ALPHAS = (0, 1, 2, 5, 10, math.inf)
FIGURE_7_USERS = (2, 4, 6, 8, 10, 12)
FIGURE_7_ALPHAS = tuple(range(21))

SYSTEMS = {
    "PSO-αHP": ("pso", "angular"),
    "AB-HP with PSO-PA": ("pso-pa", "angular"),
    "FDP": ("rzf", "digital"),
    "AB-HP": ("rzf", "angular"),
    "NOAS-HP": ("rzf", "matched"),
    "EBF-HP": ("rzf", "eigen"),
}
"""The paper's name for an agent on an RF stage."""


class Point(NamedTuple):
    """An agent, as `--agents` takes it, on one system."""

    agent: str
    users: int
    power_dbm: float
    alpha: float = 0
    groups: int = 2
    rf: str = "angular"

    @property
    def options(self) -> dict[str, Any]:
        """For the environment."""
        return {key: value for key, value in self._asdict().items() if key != "agent"}

    @property
    def task(self) -> str:
        """The task of the nearest α, which picks a pretrained policy."""
        return {0: "SumRate", 1: "Proportional", math.inf: "MaxMin"}.get(self.alpha, "Fair")

    @property
    def setting(self) -> str:
        """A name for the system."""
        return f"K={self.users} G={self.groups} {self.power_dbm:g}dBm alpha={self.alpha:g} {self.rf}"


def long_run(agent: str) -> str:
    """A search that goes on for as many iterations as Figures 4 and 5 show."""
    return f"{agent},iterations={ITERATIONS}"


def search_name(agent: str) -> str:
    """What the paper calls its precoding with this search."""
    return f"{agent.upper()}-αHP"


def system(name: str, power_dbm: float) -> Point:
    """A point of Figure 3, for one of the paper's systems or any other agent."""
    agent, rf = SYSTEMS.get(name, (name, "angular"))
    return Point(agent, 10, power_dbm, rf=rf)


def points(figure: int, extra: tuple[str, ...]) -> list[Point]:
    """Every run that a figure and its stated results need."""
    searches = ("pso", "pso-pa", long_run("pso"), long_run("pso-pa"), "rzf", *extra)
    return {
        2: [],
        3: [system(name, power) for name in (*SYSTEMS, *extra) for power in POWERS_DBM],
        4: [Point(agent, users, 40) for users in FIGURE_4_USERS for agent in searches],
        5: [
            Point(a, k, 40, groups=g) for k, g in FIGURE_5_SYSTEMS for a in (*map(long_run, SEARCHES), *extra)
        ],
        6: [
            Point(a, 2, power, alpha)
            for alpha in FIGURE_6_ALPHAS
            for power in POWERS_DBM
            for a in ("gwo", *extra)
        ],
        7: [
            Point(a, k, 20, alpha)
            for k in FIGURE_7_USERS
            for alpha in FIGURE_7_ALPHAS
            for a in ("gwo", *extra)
        ],
    }[figure]
