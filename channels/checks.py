"""Checks that an array's axes mean what they are read as, and offers the other orders that fit."""

import itertools
from dataclasses import dataclass

from ..common.errors import InputError
from ..mimo.limits import MAX_ANTENNAS
from .axes import NamedShape, Sizes, matching_presets, uplink_axes
from .layout import CLEAR_NAMES, FLAG, RECEIVE_AXES, UNNAMED, Axes, Layout, parse_layout

_LARGEST_USUAL_PANEL = 1024
_GENERIC_NAMES = {"batch": "realization", "tx": "realization", "rx": "rx_ant"}
"""Names that leave open what an axis holds, each with the one that confirms how it is read."""
_NOT_INDEPENDENT = (
    "Independent draws are called realization, and the other axes of one draw subcarrier, time or rx_ant"
)


@dataclass(frozen=True)
class ArrayInfo:
    """What is known of an array besides its shape."""

    matlab: bool
    real: bool
    users: int | None
    """The option, if it was given."""
    antennas: int | None
    alike: bool = False
    """Whether neighbouring realizations are nearly the same channel."""


def check_axes(shape: Sizes, layout: Layout, named: NamedShape, info: ArrayInfo) -> str | None:
    """A warning that says how the axes are read, and gives the flag for each other order. None if all is usual."""
    found = _split_parts(shape, layout, named) if info.real else None
    found = found or named.ambiguity
    if not layout.named:
        found = (
            found
            or _spare_axes(shape, layout)
            or _uplink(shape, layout, named)
            or _unusual_sizes(shape, layout, named, info)
            or _one_path(shape, named)
            or _doubtful_realizations(shape, layout, info)
        )
    found = found or _folded_rx_or_tx(shape, layout, named)
    if found is None:
        return _single_user_or_antenna(shape, named, info) if layout.named else None
    reason, other = found
    names = _full_names(shape, named)
    others = [other] if len(other) == len(shape) else []
    if layout == UNNAMED:
        others += _orders(shape, info)
    if info.alike:  # Calling them realizations would count them as independent.
        names, *others = (
            tuple("subcarrier" if name == "realization" else name for name in axes)
            for axes in (names, *others)
        )
    suggestions = _suggestions(shape, layout, [axes for axes in others if axes != names])
    text = f"shape {shape} is read as {_counts(named)}, but {reason}."
    if layout == UNNAMED and len(shape) > 2:
        text += f" {_NOT_INDEPENDENT}."
    if suggestions:
        text += f" For another order, give {FLAG} {suggestions}."
    elif len(names) != len(shape):
        text += f" Give {FLAG} a name for each axis."
    if len(names) != len(shape):
        return text
    plain = tuple(
        _GENERIC_NAMES.get(name, name) if size > 1 else name for name, size in zip(names, shape, strict=True)
    )
    return f"{text} To confirm this order, give {'' if suggestions else FLAG + ' '}{layout.flag_value(plain)}"


def check_receive_antennas(named: NamedShape) -> str | None:
    """A warning that a user's several antennas are not combined."""
    if (count := named.count(RECEIVE_AXES)) == 1:
        return None
    return (
        f"a user has one antenna here, so its {count} receive antennas count as realizations of one drop. The "
        "rates are those of one antenna at a time, without the gain or the further streams of using them together"
    )


def check_header(names: Axes, layout: Layout) -> str | None:
    """A warning that the flag takes the users or the antennas from another axis than the file's header does."""
    if not {"user", "antenna"} <= set(names) <= CLEAR_NAMES or len(names) != len(layout.axes):
        return None
    if all(names.index(name) == layout.axes.index(name) for name in ("user", "antenna")):
        return None
    return (
        f"its axes are read as {','.join(layout.axes)}, but its header names them otherwise. To follow the "
        f"header, give {FLAG} {layout.flag_value(names)}"
    )


def check_order(shape: Sizes, info: ArrayInfo) -> str | None:
    """A message that asks for the order of unnamed axes, if another one is more likely than the default."""
    sizes = shape if len(shape) == 3 else tuple(size for size in shape if size > 1)
    if len(sizes) not in (2, 3) or (sizes[-1] == info.antennas and sizes[-1] not in sizes[:-1]):
        return None
    suggestions = _suggestions(shape, UNNAMED, _orders(shape, info))
    if not suggestions:
        return None
    if len(sizes) == 2:
        if info.users is None and _panel_like(sizes[0]) and sizes[0] >= max(16, 4 * sizes[1]):
            return (
                f"shape {shape} would be {sizes[0]} users and {sizes[1]} antennas, but it may be the other "
                f"way round. Say which with {FLAG}: {suggestions}"
            )
        return None
    first, middle, last = sizes
    wide = (
        first < middle and min(middle, last) >= 16 and info.users in (None, first)
    )  # As (user, antenna, ...)
    ambiguous = not _panel_like(last) and (last > max(first, middle, 16) or wide)
    if info.matlab and first > 1:
        ambiguous |= wide or (last > max(first, middle, 8) and first <= 64)
        ambiguous |= _panel_like(first) and first >= middle and (last > first or not _panel_like(last))
    if not ambiguous:
        return None
    return (
        f"shape {shape} would be {first} realizations of {middle} users and {last} antennas, but the "
        f"realizations may be last. {_NOT_INDEPENDENT}. Say which with {FLAG}: {suggestions}"
    )


def layout_of_header(shape: Sizes, names: Axes, info: ArrayInfo) -> Layout:
    """The axes that a file names itself, if the names are unambiguous."""
    if {"user", "antenna"} <= set(names) <= CLEAR_NAMES:
        return parse_layout(",".join(names))
    fitting = [
        tuple(name if name in CLEAR_NAMES else other for name, other in zip(names, axes, strict=True))
        for axes in _orders(shape, info)
    ]
    fitting = [axes for axes in fitting if axes.count("user") == axes.count("antenna") == 1]
    suggestions = _suggestions(shape, Layout(), fitting or _orders(shape, info))
    raise InputError(
        f"its header calls the axes of shape {shape} {','.join(names)}. An axis of base stations is called "
        f"cell. Say which is which with {FLAG}" + (f": {suggestions}" if suggestions else "")
    )


def _orders(shape: Sizes, info: ArrayInfo) -> list[Axes]:
    """Every naming that the sizes and the options allow, with the more usual ones first."""
    pairs = [axis for axis, size in enumerate(shape) if size == 2 and info.real]
    free = [axis for axis, size in enumerate(shape) if size > 1 or len(shape) <= 3]
    places = [
        (parts, user, antenna)
        for parts in (*pairs, -1)
        for user, antenna in itertools.permutations(free, 2)
        if parts not in (user, antenna) and shape[user] >= (info.users or 1)
        if shape[antenna] == info.antennas or (info.antennas is None and 1 < shape[antenna] <= MAX_ANTENNAS)
    ]

    def unusualness(place: tuple[int, int, int]) -> int:
        users, antennas = shape[place[1]], shape[place[2]]
        return (users == 1) + (users > antennas) + (not _panel_like(antennas))

    return [
        _placed(shape, {parts: "complex", user: "user", antenna: "antenna"})
        for parts, user, antenna in sorted(places, key=unusualness)
    ]


def _suggestions(shape: Sizes, layout: Layout, namings: list[Axes]) -> str:
    """The flag's value for each naming, with what it would read, and the presets that fit."""
    suggestions = [f"{layout.flag_value(axes)} for {_counts(NamedShape(axes, shape))}" for axes in namings]
    if layout == UNNAMED:
        suggestions += [f"{preset} if it is from there" for preset in matching_presets(shape)]
    return "; or ".join(dict.fromkeys(suggestions))


def _folded_rx_or_tx(shape: Sizes, layout: Layout, named: NamedShape) -> tuple[str, Axes] | None:
    """Transmitters or receivers that have become realizations, and are likely something else."""
    names = _full_names(shape, named)
    cells = named.size("cell")
    if named.size("tx") > 1 and "cell" not in names:
        reason = f"its {named.size('tx')} transmitters count as realizations, not as cells"
        return reason, _renamed(names, "tx", "cell")
    if layout.named and named.size("rx") == cells > 1 and "user_cell" not in names:
        return "its axis rx may be the cell that a user belongs to", _renamed(names, "rx", "user_cell")
    return None


def _uplink(shape: Sizes, layout: Layout, named: NamedShape) -> tuple[str, Axes] | None:
    if not (axes := uplink_axes(named, layout)):
        return None
    reason = "its receivers have more antennas than its transmitters, so it may be an uplink"
    return reason, _full_names(shape, NamedShape(axes, named.sizes))


def _doubtful_realizations(shape: Sizes, layout: Layout, info: ArrayInfo) -> tuple[str, Axes] | None:
    """Three unnamed axes whose first may hold no independent draws."""
    if layout != UNNAMED or len(shape) != 3 or shape[0] == 1:
        return None
    last = ("user", "antenna", "realization")
    if info.alike:
        return "neighbouring realizations are nearly the same channel, as those of one drop are", ()
    if shape[2] == info.antennas and shape[2] != shape[1]:
        return None
    if len(set(shape)) == 1:
        return "its axes are equally long, so their order can't be told", last
    if info.matlab and shape[0] <= shape[1] and _panel_like(shape[1]):
        return "MATLAB's arrays often have the realizations last", last
    return None


def _renamed(names: Axes, old: str, new: str) -> Axes:
    axis = names.index(old)
    return (*names[:axis], new, *names[axis + 1 :])


def _single_user_or_antenna(shape: Sizes, named: NamedShape, info: ArrayInfo) -> str | None:
    """Named axes are believed, unless a stray axis of length 1 may have taken the users' or antennas' place."""
    if "cell" in named.axes or max(shape) == 1:
        return None
    if named.size("antenna") == 1 and info.antennas is None:
        option = "antennas:1,1"
    elif named.users == 1 and named.realizations > 1 and info.users is None:
        option = "users:1"
    else:
        return None
    return f"shape {shape} is read as {_counts(named)}. Check {FLAG}, or confirm it with the option {option}"


def _panel_like(size: int) -> bool:
    """Whether antenna panels come in this size: 2ⁿ, 3·2ⁿ or 9·2ⁿ."""
    return size // (size & -size) in (1, 3, 9)


def _counts(named: NamedShape) -> str:
    cells = named.size("cell")
    counts = {
        "realization": named.realizations // cells,
        "cell": cells,
        "user": named.users,
        "antenna": named.size("antenna"),
    }
    first, *middle, last = (
        f"{count:,} {name}{'s' * (count != 1)}"
        for name, count in counts.items()
        if name != "cell" or cells > 1
    )
    return f"{first} of {', '.join(middle)} and {last}"


def _full_names(shape: Sizes, named: NamedShape) -> Axes:
    """The names of the array's own axes. The spare ones are called "batch"."""
    if len(shape) <= len(named.axes):
        kept = named.axes[: len(shape)]
        return kept if {"user", "antenna"} <= set(kept) else named.axes
    left = list(zip(named.axes, named.sizes, strict=True))
    return tuple(left.pop(0)[0] if left and left[0][1] == size else "batch" for size in shape)


def _placed(shape: Sizes, places: dict[int, str], names: Axes = ()) -> Axes:
    """These names in these places. Other axes keep their `names`, so that paths are still summed."""
    kept = {axis: name for axis, name in enumerate(names) if name not in places.values()}
    return tuple((kept | places).get(axis, "realization") for axis in range(len(shape)))


def _split_parts(shape: Sizes, layout: Layout, named: NamedShape) -> tuple[str, Axes] | None:
    names = _full_names(shape, named)
    pairs = [axis for axis, size in enumerate(shape) if size == 2]
    pairs = [axis for axis in pairs if names[axis] in _GENERIC_NAMES or not layout.named]
    if not pairs or "complex" in names:
        return None
    reason = "it is real, so its axis of length 2 may hold real and imaginary parts"
    axis = pairs[-1]
    if names[axis] not in ("user", "antenna"):
        return reason, (*names[:axis], "complex", *names[axis + 1 :])
    rest = [other for other, size in enumerate(shape) if size > 1 and other != axis]
    if len(rest) < 2:
        return reason, ()
    return reason, _placed(shape, {axis: "complex", rest[-2]: "user", rest[-1]: "antenna"}, names)


def _unusual_sizes(
    shape: Sizes, layout: Layout, named: NamedShape, info: ArrayInfo
) -> tuple[str, Axes] | None:
    users = named.size("user")
    antennas = named.size("antenna")
    swap = {"user": "antenna", "antenna": "user"}
    names = _full_names(shape, named)[: len(shape)]
    swapped = tuple(swap.get(name, name) for name in names)
    if len(set(swapped) & set(swap)) < 2:
        swapped = ()
    long = [axis for axis, size in enumerate(shape) if size > 1]
    shifted = _placed(shape, {long[0]: "user", long[1]: "antenna"}, names) if len(long) > 1 else swapped
    if layout.tool and antennas > 1:  # A tool's link to one user has its antennas in their place.
        shifted = ()
    users_per_cell = users / named.size("cell")
    if users == 1 and info.users != 1 and long and (len(long) > 1 or antennas == 1 or info.real):
        return "a single user is unusual", shifted
    if antennas == info.antennas and antennas != users:
        return None
    if antennas <= 2 and long:
        return "a base station with so few antennas is unusual", shifted if antennas == 1 else swapped
    drawn = info.users is not None and info.users < users
    grid = drawn and _panel_like(antennas) and (antennas >= 16 or not _panel_like(users))
    crowded = users_per_cell >= 2 * antennas or (users >= 16 and _panel_like(users))
    if users_per_cell > antennas and crowded and not grid:
        return "that is far more users than antennas", swapped
    # A matrix of antennas by positions has a panel's size first, and many or any number last.
    by_positions = named.realizations == 1 and users >= 8 and _panel_like(users)
    if antennas > _LARGEST_USUAL_PANEL or (by_positions and (antennas > 256 or not _panel_like(antennas))):
        return "a base station with that many antennas is unusual", swapped
    return None


def _one_path(shape: Sizes, named: NamedShape) -> tuple[str, Axes] | None:
    if named.axes[-2:-1] != ("path",) or named.sizes[-2] > 1 or named.sizes[-1] == 1:
        return None
    *first, path, last = named.axes
    return "it has a single path, so the next axis may hold the paths", _full_names(
        shape, NamedShape((*first, last, path), named.sizes)
    )


def _spare_axes(shape: Sizes, layout: Layout) -> tuple[str, Axes] | None:
    if layout.tool or len(shape) <= len(layout.axes):
        return None
    return "its axes of length 1 were dropped to get there", ()
