"""Signs that an array's axes mean something else than they were read as."""

from dataclasses import dataclass

from .layout import FLAG, Axes, Layout
from .reading import Reading, Sizes, lookalike_presets

_LARGEST_USUAL_PANEL = 1024


@dataclass(frozen=True)
class Hints:
    """What else is known of an array."""

    matlab: bool
    real: bool
    users: int | None
    """The option, if it was given."""
    antennas: int | None


def doubt(shape: Sizes, layout: Layout, reading: Reading, hints: Hints) -> str | None:
    """A warning with this reading, another one, and the flag for each. None if there is no reason for it."""
    found = _split_parts(shape, layout, reading) if hints.real else None
    found = found or reading.guess
    if not layout.named:
        found = (
            found
            or _spare_axes(shape, layout)
            or _odd_sizes(shape, reading, hints)
            or _one_path(shape, reading)
        )
    if found is None:
        return _single(shape, reading, hints) if layout.named else None
    reason, other = found
    text = f"shape {shape} is read as {_counts(reading)}, but {reason}."
    if presets := [] if layout.tool or layout.named else lookalike_presets(shape):
        text += f" It has the axes of {' or '.join(presets)}: if it is from there, give that to {FLAG}."
    elif other and len(other) == len(shape):
        text += f" For {_counts(Reading(other, shape))}, give {FLAG} {layout.flag_value(other)}."
    else:
        text += f" Give {FLAG} a name for each axis."
    names = _full_names(shape, reading)
    return (
        f"{text} To confirm this reading, give {layout.flag_value(names)}"
        if len(names) == len(shape)
        else text
    )


def order_doubt(shape: Sizes, hints: Hints) -> str | None:
    """The question to ask of unnamed axes that are more likely in another order."""
    sizes = shape if len(shape) == 3 else tuple(size for size in shape if size > 1)
    if len(sizes) not in (2, 3) or (sizes[-1] == hints.antennas and sizes[-1] not in sizes[:-1]):
        return None
    if len(sizes) == 2:
        if hints.users is None and _panel_like(sizes[0]) and sizes[0] >= max(16, 4 * sizes[1]):
            return (
                f"shape {shape} would be {sizes[0]} users and {sizes[1]} antennas, but it may be the other "
                f"way round. Say which with {FLAG}: user,antenna or antenna,user"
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
    other = "antenna,user,realization" if first >= middle else "user,antenna,realization"
    return (
        f"shape {shape} would be {first} realizations of {middle} users and {last} antennas, but the "
        f"realizations may be last. Say which with {FLAG}: "
        + " or ".join(["realization,user,antenna", other, *lookalike_presets(shape)])
    )


def _single(shape: Sizes, reading: Reading, hints: Hints) -> str | None:
    """Named axes are believed, unless a stray axis of length 1 may have taken the users' or antennas' place."""
    if "cell" in reading.axes or max(shape) == 1:
        return None
    if reading.size("antenna") == 1 and hints.antennas is None:
        option = "antennas:1,1"
    elif reading.size("user") == 1 and reading.realizations > 1 and hints.users is None:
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
    counts = {
        "realization": reading.realizations,
        "user": reading.size("user"),
        "antenna": reading.size("antenna"),
    }
    first, second, third = (f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items())
    return f"{first} of {second} and {third}"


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
    trusted = ("user", "antenna") if layout.named else ()
    pairs = [axis for axis, size in enumerate(shape) if size == 2 and names[axis] not in trusted]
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
    if users == 1 and hints.users != 1 and long and (len(long) > 1 or antennas == 1 or hints.real):
        return "a single user is unusual", shifted
    if antennas == hints.antennas and antennas != users:
        return None
    if antennas <= 2 and long:
        return "a base station with so few antennas is unusual", shifted if antennas == 1 else swapped
    drawn = hints.users is not None and hints.users < users
    grid = drawn and _panel_like(antennas) and (antennas >= 16 or not _panel_like(users))
    if users > antennas and not grid and (users >= 2 * antennas or (users >= 16 and _panel_like(users))):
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
