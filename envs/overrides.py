"""What a user's kind of task changes of the kind that it builds on."""

import functools
from typing import TypeVar, cast

from ..common.errors import InputError

Kind = TypeVar("Kind", bound=type)

_ONLY_SHOWN = {"make_problem", "observe", "picture", "film", "exports", "sight"}
_PARTS = ("Config", "Traffic", "measures")
_RATES = {"baseband", "rates", "stale_rates", "when_sent", "step"}


def own_physics(kind: type) -> list[str]:
    """The methods of FairBeam's kinds that it replaces, other than those that only show the episodes."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(f"{__package__}.")]
    replaced = {
        name
        for base in set(kind.__mro__) - {*ours, object}
        for name, member in vars(base).items()
        if callable(member) and not isinstance(member, type) and any(name in vars(each) for each in ours)
    }
    return sorted(replaced - _ONLY_SHOWN)


def has_own_rates(kind: type) -> bool:
    """Whether an action's rates may differ from those that follow from the observation."""
    return not _RATES.isdisjoint(own_physics(kind))


@functools.cache
def recast(kind: type, variant: Kind) -> Kind:
    """A variant with the options and parts of a subclass. It can't take over methods that are written for p̂ and β̂."""
    if replaced := own_physics(kind):
        raise InputError(
            f'{kind.__name__} has its own {replaced[0]}, so it takes neither rf="free" nor baseband="matrix"'
        )
    parts = {name: getattr(kind, name) for name in _PARTS if hasattr(kind, name)}
    if all(getattr(variant, name) is part for name, part in parts.items()):
        return variant
    return cast(Kind, type(kind.__name__, (variant,), parts))
