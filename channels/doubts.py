"""Signs that an array's axes mean something else than they were read as."""

import itertools
from dataclasses import dataclass

from ..common.errors import InputError
from ..mimo.limits import MAX_ANTENNAS
from .layout import CLEAR_NAMES, FLAG, UNNAMED, Axes, Layout, parse_layout
from .reading import Reading, Sizes, lookalike_presets

_LARGEST_USUAL_PANEL = 1024
_VAGUE = ("batch", "rx", "rx_ant", "tx")
"""Names that fold an axis into the realizations without saying that it holds any."""


@dataclass(frozen=True)
class Hints:
    """What else is known of an array."""

    matlab: bool
    real: bool
    users: int | None
    """The option, if it was given."""
    antennas: int | None


def doubt(shape: Sizes, layout: Layout, reading: Reading, hints: Hints) -> str | None:
    """A warning with this reading, the other ones, and the flag for each. None if there is no reason for it."""
    found = _split_parts(shape, layout, reading) if hints.real else None
    found = found or reading.guess
    if not layout.named:
        found = (
            found
            or _spare_axes(shape, layout)
            or _odd_sizes(shape, reading, hints)
            or _one_path(shape, reading)
        )
    found = found or _folded_ends(shape, layout, reading)
    if found is None:
        return _single(shape, reading, hints) if layout.named else None
    reason, other = found
    names = _full_names(shape, reading)
    others = [other] if len(other) == len(shape) else []
    if layout == UNNAMED:
        others += _orders(shape, hints)
    offers = _offers(shape, layout, [axes for axes in others if axes != names])
    text = f"shape {shape} is read as {_counts(reading)}, but {reason}."
    if offers:
        text += f" For another reading, give {FLAG} {offers}."
    elif len(names) != len(shape):
        text += f" Give {FLAG} a name for each axis."
    if len(names) != len(shape):
        return text
    plain = tuple(
        "realization" if name in _VAGUE and size > 1 else name
        for name, size in zip(names, shape, strict=True)
    )
    return f"{text} To confirm this reading, give {'' if offers else FLAG + ' '}{layout.flag_value(plain)}"


def order_doubt(shape: Sizes, hints: Hints) -> str | None:
    """The question to ask of unnamed axes that are more likely in another order."""
    sizes = shape if len(shape) == 3 else tuple(size for size in shape if size > 1)
    if len(sizes) not in (2, 3) or (sizes[-1] == hints.antennas and sizes[-1] not in sizes[:-1]):
        return None
    offers = _offers(shape, UNNAMED, _orders(shape, hints))
    if not offers:
        return None
    if len(sizes) == 2:
        if hints.users is None and _panel_like(sizes[0]) and sizes[0] >= max(16, 4 * sizes[1]):
            return (
                f"shape {shape} would be {sizes[0]} users and {sizes[1]} antennas, but it may be the other "
                f"way round. Say which with {FLAG}: {offers}"
            )
        return None
    first, middle, last = sizes
    wide = (
        first < middle and min(middle, last) >= 16 and hints.users in (None, first)
    )  # As (user, antenna, ...)
    doubtful = not _panel_like(last) and (last > max(first, middle, 16) or wide)
    if hints.matlab and first > 1:
        doubtful |= wide or (last > max(first, middle, 8) and first <= 64)
        doubtful |= _panel_like(first) and first >= middle and (last > first or not _panel_like(last))
    if not doubtful:
        return None
    return (
        f"shape {shape} would be {first} realizations of {middle} users and {last} antennas, but the "
        f"realizations may be last. Say which with {FLAG}: {offers}"
    )


def layout_of_header(shape: Sizes, names: Axes, hints: Hints) -> Layout:
    """The axes that a file names itself, if the names leave no doubt."""
    if {"user", "antenna"} <= set(names) <= CLEAR_NAMES:
        return parse_layout(",".join(names))
    fitting = [
        tuple(name if name in CLEAR_NAMES else other for name, other in zip(names, axes, strict=True))
        for axes in _orders(shape, hints)
    ]
    fitting = [axes for axes in fitting if axes.count("user") == axes.count("antenna") == 1]
    offers = _offers(shape, Layout(), fitting or _orders(shape, hints))
    raise InputError(
        f"its header calls the axes of shape {shape} {','.join(names)}. An axis of base stations is called "
        f"cell. Say which is which with {FLAG}" + (f": {offers}" if offers else "")
    )


def _orders(shape: Sizes, hints: Hints) -> list[Axes]:
    """Every naming that the sizes and the options allow, with the more usual ones first."""
    pairs = [axis for axis, size in enumerate(shape) if size == 2 and hints.real]
    free = [axis for axis, size in enumerate(shape) if size > 1 or len(shape) <= 3]
    places = [
        (parts, user, antenna)
        for parts in (*pairs, -1)
        for user, antenna in itertools.permutations(free, 2)
        if parts not in (user, antenna) and shape[user] >= (hints.users or 1)
        if shape[antenna] == hints.antennas or (hints.antennas is None and 1 < shape[antenna] <= MAX_ANTENNAS)
    ]

    def oddness(place: tuple[int, int, int]) -> int:
        users, antennas = shape[place[1]], shape[place[2]]
        return (users == 1) + (users > antennas) + (not _panel_like(antennas))

    return [
        _placed(shape, {parts: "complex", user: "user", antenna: "antenna"})
        for parts, user, antenna in sorted(places, key=oddness)
    ]


def _offers(shape: Sizes, layout: Layout, namings: list[Axes]) -> str:
    """The flag's value for each naming, with what it would read, and the presets that fit."""
    offers = [f"{layout.flag_value(axes)} for {_counts(Reading(axes, shape))}" for axes in namings]
    if layout == UNNAMED:
        offers += [f"{preset} if it is from there" for preset in lookalike_presets(shape)]
    return "; or ".join(dict.fromkeys(offers))


def _folded_ends(shape: Sizes, layout: Layout, reading: Reading) -> tuple[str, Axes] | None:
    """Transmitters or receivers that have become realizations, and are likely something else."""
    names = _full_names(shape, reading)
    cells = reading.size("cell")
    if reading.size("tx") > 1 and "cell" not in names:
        reason = f"its {reading.size('tx')} transmitters count as realizations, not as cells"
        return reason, _renamed(names, "tx", "cell")
    if layout.named and reading.size("rx") == cells > 1 and "user_cell" not in names:
        return "its axis rx may be the cell that a user belongs to", _renamed(names, "rx", "user_cell")
    receive_antennas = reading.size("rx") * reading.size("rx_ant")
    if not layout.named and receive_antennas > 1:
        return f"a user has one antenna, so its {receive_antennas} receive antennas count as realizations", ()
    return None


def _renamed(names: Axes, old: str, new: str) -> Axes:
    axis = names.index(old)
    return (*names[:axis], new, *names[axis + 1 :])


def _single(shape: Sizes, reading: Reading, hints: Hints) -> str | None:
    """Named axes are believed, unless a stray axis of length 1 may have taken the users' or antennas' place."""
    if "cell" in reading.axes or max(shape) == 1:
        return None
    if reading.size("antenna") == 1 and hints.antennas is None:
        option = "antennas:1,1"
    elif reading.users == 1 and reading.realizations > 1 and hints.users is None:
        option = "users:1"
    else:
        return None
    return (
        f"shape {shape} is read as {_counts(reading)}. Check {FLAG}, or confirm it with the option {option}"
    )


def _panel_like(size: int) -> bool:
    """Whether antenna panels come in this size: 2ⁿ, 3·2ⁿ or 9·2ⁿ."""
    return size // (size & -size) in (1, 3, 9)


def _counts(reading: Reading) -> str:
    cells = reading.size("cell")
    counts = {
        "realization": reading.realizations // cells,
        "cell": cells,
        "user": reading.users,
        "antenna": reading.size("antenna"),
    }
    first, *middle, last = (
        f"{count:,} {name}{'s' * (count != 1)}"
        for name, count in counts.items()
        if name != "cell" or cells > 1
    )
    return f"{first} of {', '.join(middle)} and {last}"


def _full_names(shape: Sizes, reading: Reading) -> Axes:
    """The reading's names for the array's own axes. The spare ones are called "batch"."""
    if len(shape) <= len(reading.axes):
        kept = reading.axes[: len(shape)]
        return kept if {"user", "antenna"} <= set(kept) else reading.axes
    left = list(zip(reading.axes, reading.sizes, strict=True))
    return tuple(left.pop(0)[0] if left and left[0][1] == size else "batch" for size in shape)


def _placed(shape: Sizes, places: dict[int, str]) -> Axes:
    return tuple(places.get(axis, "realization") for axis in range(len(shape)))


def _split_parts(shape: Sizes, layout: Layout, reading: Reading) -> tuple[str, Axes] | None:
    names = _full_names(shape, reading)
    pairs = [axis for axis, size in enumerate(shape) if size == 2]
    pairs = [axis for axis in pairs if names[axis] in _VAGUE or not layout.named]
    if not pairs or "complex" in names:
        return None
    reason = "it is real, so its axis of length 2 may hold real and imaginary parts"
    axis = pairs[-1]
    if names[axis] not in ("user", "antenna"):
        return reason, (*names[:axis], "complex", *names[axis + 1 :])
    rest = [other for other, size in enumerate(shape) if size > 1 and other != axis]
    if len(rest) < 2:
        return reason, ()
    return reason, _placed(shape, {axis: "complex", rest[-2]: "user", rest[-1]: "antenna"})


def _odd_sizes(shape: Sizes, reading: Reading, hints: Hints) -> tuple[str, Axes] | None:
    users = reading.size("user")
    antennas = reading.size("antenna")
    swap = {"user": "antenna", "antenna": "user"}
    swapped = tuple(swap.get(name, name) for name in _full_names(shape, reading)[: len(shape)])
    if len(set(swapped) & set(swap)) < 2:
        swapped = ()
    long = [axis for axis, size in enumerate(shape) if size > 1]
    shifted = _placed(shape, {long[0]: "user", long[1]: "antenna"}) if len(long) > 1 else swapped
    users_per_cell = users / reading.size("cell")
    if users == 1 and hints.users != 1 and long and (len(long) > 1 or antennas == 1 or hints.real):
        return "a single user is unusual", shifted
    if antennas == hints.antennas and antennas != users:
        return None
    if antennas <= 2 and long:
        return "a base station with so few antennas is unusual", shifted if antennas == 1 else swapped
    drawn = hints.users is not None and hints.users < users
    grid = drawn and _panel_like(antennas) and (antennas >= 16 or not _panel_like(users))
    crowded = users_per_cell >= 2 * antennas or (users >= 16 and _panel_like(users))
    if users_per_cell > antennas and crowded and not grid:
        return "that is far more users than antennas", swapped
    # A matrix of antennas by positions has a panel's size first, and many or any number last.
    by_positions = reading.realizations == 1 and users >= 8 and _panel_like(users)
    if antennas > _LARGEST_USUAL_PANEL or (by_positions and (antennas > 256 or not _panel_like(antennas))):
        return "a base station with that many antennas is unusual", swapped
    return None


def _one_path(shape: Sizes, reading: Reading) -> tuple[str, Axes] | None:
    if reading.axes[-2:-1] != ("path",) or reading.sizes[-2] > 1 or reading.sizes[-1] == 1:
        return None
    *first, path, last = reading.axes
    return "it has a single path, so the next axis may hold the paths", _full_names(
        shape, Reading((*first, last, path), reading.sizes)
    )


def _spare_axes(shape: Sizes, layout: Layout) -> tuple[str, Axes] | None:
    if layout.tool or len(shape) <= len(layout.axes):
        return None
    return "its axes of length 1 were dropped to get there", ()
