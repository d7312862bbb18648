"""`fairbeam channels`."""

from typing import Any

from ..common.shell import quoted
from ..experiments.drawing import draw_channels
from .terminal import Report


def run(flags: dict[str, Any], command: str) -> Report:
    """Draw the channels, and say what the file holds and how to use it."""
    drawn = draw_channels(flags)
    drawing = drawn.drawing
    horizontal, vertical = drawing.antennas
    lines = [
        f"{drawn.path}: {_counted(drawing.users, 'user')} of {drawing.name} at {drawing.carrier:g} GHz, "
        f"{_counted(drawing.cells, 'base station')} with {horizontal}×{vertical} antennas, "
        f"{drawn.path.stat().st_size / 1e6:,.1f} MB"
    ]
    if blocked := drawing.users - int(drawn.served.sum()):
        lines.append(
            f"No path reaches {_counted(blocked, 'user')}. Their channels are zero, and are skipped."
        )
    lines.append(f"Try: fairbeam train --agent duality --channels {quoted(drawn.path)}")
    return Report("\n".join(lines))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
