"""Asks Optuna for a round of trials. It keeps no state: a round depends on the seed and on the earlier records."""

import contextlib
import importlib.util
import math
import random
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.errors import InputError
from .space import Choices, Range, Space
from .trial import Record

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution
    from optuna.trial import FrozenTrial

_STREAM = 5
"""Of the seed. The channels have others."""
_RANDOM_TRIALS = 8


def require_optuna() -> None:
    """Refuse before any work if the extra is missing."""
    if importlib.util.find_spec("optuna") is None:
        raise InputError("tuning needs Optuna: install FairBeam with its `tune` extra")


def draw(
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
            seed=round_seed, n_startup_trials=_RANDOM_TRIALS, multivariate=True, constant_liar=True
        )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        distributions = {name: _distribution(each) for name, each in space.items()}
        for record in history:
            values = defaults | record.drawn
            if _holds(space, values):
                params = {name: _to_param(each, values[name]) for name, each in space.items()}
                study.add_trial(_finished(record, params, distributions))
        asked = [study.ask(distributions).params for _ in range(count)]
    drawn = [{name: _from_param(each, params[name]) for name, each in space.items()} for params in asked]
    tried = [defaults, *(defaults | record.drawn for record in history)]
    return _without_repeats(space, drawn, tried, random.Random(round_seed))


def _holds(space: Space, values: dict[str, Any]) -> bool:
    """A space needn't hold the defaults, and then the first trial says nothing about it."""
    return all(name in values and each.holds(values[name]) for name, each in space.items())


def _without_repeats(
    space: Space, drawn: list[dict[str, Any]], tried: list[dict[str, Any]], rng: random.Random
) -> list[dict[str, Any]]:
    """Optuna may draw a point of a finite space again. While any is untried, a random one of those replaces it."""
    if any(isinstance(each, Range) and each.spacing is None for each in space.values()):
        return drawn

    def point(values: dict[str, Any]) -> tuple[int, ...]:
        return tuple(_place(each, values[name]) for name, each in space.items())

    sizes = [_size(each) for each in space.values()]
    seen = {point(values) for values in tried if _holds(space, values)}
    chosen = []
    for places in map(point, drawn):
        while places in seen and len(seen) < math.prod(sizes):
            places = tuple(map(rng.randrange, sizes))
        seen.add(places)
        chosen.append({name: _at(space[name], place) for name, place in zip(space, places, strict=True)})
    return chosen


def _size(dimension: Range | Choices) -> int:
    if isinstance(dimension, Choices):
        return len(dimension.samples)
    return math.floor((dimension.high - dimension.low) / (dimension.step or 1) + 1e-9) + 1


def _place(dimension: Range | Choices, value: Any) -> int:
    if isinstance(dimension, Choices):
        return dimension.samples.index(value)
    return round(float(value - dimension.low) / (dimension.step or 1))


def _at(dimension: Range | Choices, place: int) -> Any:
    if isinstance(dimension, Choices):
        return dimension.samples[place]
    return dimension.rounded(dimension.low + place * (dimension.step or 1))


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):  # Some releases call these settings experimental.
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def _distribution(dimension: Range | Choices) -> "BaseDistribution":
    from optuna import distributions

    if isinstance(dimension, Choices):  # By their places, as Optuna takes no list for a choice.
        return distributions.CategoricalDistribution(range(len(dimension.samples)))
    if dimension.type == "int":
        step = int(dimension.step or 1)
        return distributions.IntDistribution(int(dimension.low), int(dimension.high), dimension.log, step)
    return distributions.FloatDistribution(dimension.low, dimension.high, dimension.log, dimension.step)


def _to_param(dimension: Range | Choices, value: Any) -> Any:
    return dimension.samples.index(value) if isinstance(dimension, Choices) else value


def _from_param(dimension: Range | Choices, param: Any) -> Any:
    return dimension.samples[param] if isinstance(dimension, Choices) else dimension.rounded(param)


def _finished(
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
