"""The measures of an episode: those that every task has, and those that its kind declares."""

import re
from collections.abc import Mapping

from ...common.errors import InputError
from ...envs.episodes import Episodes

METRICS = ("sum_rate", "min_rate", "fair_rate", "utility", "jain", "rate_gap", "energy_efficiency")
COLUMNS = ("agent", "env", "seed", "episodes", "score", "evaluations", "seconds", "run", *METRICS)
"""Of every study's results. Besides `alpha`, each swept key and each measure of a kind gets a column too."""

_TAKEN = {
    *COLUMNS,
    *("alpha", "reward", "mean_reward"),
    *("rates", "actions", "reference_fair_rate", "index", "users", "drop"),  # In episodes.npz
    *("file", "allow_pickle"),  # The keywords of the function that writes it
}
KEY = re.compile(r"[a-z][a-z0-9_]*")
"""A measure's key is part of its picture's file name."""


def own_measures(kind: type[Episodes]) -> dict[str, str]:
    """The heading of each measure that a kind of task declares, by its key, checked."""
    measures = kind.measures
    if not isinstance(measures, Mapping) or not all(
        isinstance(each, str) and each for each in measures.values()
    ):
        raise InputError(f"the measures of {kind.__name__} must be a dict from a key of info to its heading")
    for key in measures:
        if not isinstance(key, str) or not KEY.fullmatch(key):
            raise InputError(
                f"{kind.__name__} has the measure {key!r}. Its key must start with a letter, and have only "
                "lower-case letters, digits and underscores"
            )
        if key in _TAKEN:
            raise InputError(
                f"{kind.__name__} can't have a measure called {key!r}, as every study's results use that name. "
                "Give it another key"
            )
    return dict(measures)
