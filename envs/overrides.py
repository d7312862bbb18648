"""What a user's kind of task changes of the kind that it builds on."""

_ONLY_SHOWN = {"make_problem", "observe", "picture", "exports", "sight"}
_RATES = {"baseband", "rates", "when_sent", "step"}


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
