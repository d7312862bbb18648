"""Asks Optuna for a round of trials. It keeps no state: a round depends on the seed and on the earlier records.

Optuna's own storage would not do. It keeps no random state, so a resumed study draws other trials than one that
was never stopped.
"""

import contextlib
import importlib.util
import math
import random
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.errors import InputError
from .space import Dimension, Range, Space
from .storage import Record

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution
    from optuna.trial import FrozenTrial

_STREAM = 5
"""Of the seed. The channels have others."""
_STARTUP_TRIALS = 8


def require_optuna() -> None:
    """Refuse before any work if the extra is missing."""
    if importlib.util.find_spec("optuna") is None:
        raise InputError("tuning needs Optuna: install FairBeam with its `tune` extra")


def sample_round(
    space: Space, defaults: dict[str, Any], history: Sequence[Record], seed: int, count: int
) -> list[dict[str, Any]]:
    """The hyperparameters of the next trials, by the tree-structured Parzen estimator.

    The first round's `history` is empty, but the defaults count as tried.
    """
    import optuna

    round_seed = int(np.random.default_rng([seed, _STREAM, len(history)]).integers(2**32))
    with _quiet():
        # The constant liar keeps the trials of one round apart.
        sampler = optuna.samplers.TPESampler(
            seed=round_seed, n_startup_trials=_STARTUP_TRIALS, multivariate=True, constant_liar=True
        )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        distributions = {name: _distribution(each) for name, each in space.items()}
        for record in history:
            values = defaults | record.drawn
            if _is_inside(values, space):
                params = {name: values[name] for name in space}
                study.add_trial(_as_optuna_trial(record, params, distributions))
        asked = [study.ask(distributions).params for _ in range(count)]
    drawn = [{name: _rounded(each, params[name]) for name, each in space.items()} for params in asked]
    tried = [defaults, *(defaults | record.drawn for record in history)]
    return _without_repeats(space, drawn, tried, random.Random(round_seed))


def _is_inside(values: dict[str, Any], space: Space) -> bool:
    """A space needn't hold the defaults, and then the first trial says nothing about it."""
    return all(name in values and values[name] in each for name, each in space.items())


def _rounded(dimension: Dimension, value: Any) -> Any:
    return dimension.rounded(value) if isinstance(dimension, Range) else value


def _without_repeats(
    space: Space, drawn: list[dict[str, Any]], tried: list[dict[str, Any]], rng: random.Random
) -> list[dict[str, Any]]:
    """Optuna may draw a point of a finite space again. While any is untried, a random one of those replaces it."""
    if any(isinstance(each, Range) and each.spacing is None for each in space.values()):
        return drawn

    def point(values: dict[str, Any]) -> tuple[int, ...]:
        return tuple(each.index(values[name]) for name, each in space.items())

    sizes = [each.size if isinstance(each, Range) else len(each) for each in space.values()]
    seen = {point(values) for values in tried if _is_inside(values, space)}
    chosen = []
    for indices in map(point, drawn):
        while indices in seen and len(seen) < math.prod(sizes):
            indices = tuple(map(rng.randrange, sizes))
        seen.add(indices)
        chosen.append({name: space[name][index] for name, index in zip(space, indices, strict=True)})
    return chosen


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        # Some releases call these settings experimental, and all warn that they couldn't store a choice of lists.
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def _distribution(dimension: Dimension) -> "BaseDistribution":
    from optuna import distributions

    if isinstance(dimension, list):
        return distributions.CategoricalDistribution(dimension)
    if dimension.type == "int":
        step = int(dimension.step or 1)
        return distributions.IntDistribution(int(dimension.low), int(dimension.high), dimension.log, step)
    return distributions.FloatDistribution(dimension.low, dimension.high, dimension.log, dimension.step)


def _as_optuna_trial(
    record: Record, params: dict[str, Any], distributions: dict[str, "BaseDistribution"]
) -> "FrozenTrial":
    from optuna.trial import TrialState, create_trial

    if record.state == "complete":
        return create_trial(params=params, distributions=distributions, value=record.fair_rate)
    # Optuna ignores a failed trial and would try it again, but it ranks one that was pruned at once last.
    reported = {step: rate for step, (_, rate) in enumerate(record.curve)}
    return create_trial(
        state=TrialState.PRUNED, params=params, distributions=distributions, intermediate_values=reported
    )
