"""What an agent's training has cost, and how to follow it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

Validate = Callable[[Callable[[Any], Any], Callable[[str, Any], dict[str, Any]]], dict[str, float]]
"""Gives an agent's means on validation channels, from a function that makes it and its `task_options`."""


@dataclass
class Training:
    """What a learner's weights have cost."""

    steps: int = 0
    planned_steps: int = 0
    evaluations: int = 0
    seconds: float = 0.0
    best_steps: int = 0
    """Where the checkpoint that acts was taken."""
    channels: list[tuple[str, float, float]] = field(default_factory=list)
    """The hash and the part of each set of channels that it has trained or validated on."""
    commands: list[str] = field(default_factory=list)


def training_channels(description: Mapping[str, Any]) -> list[Any]:
    """The `Training.channels` in an agent's description. An agent that has learned nothing has none."""
    return list(description.get("training", {}).get("channels", []))


class Watcher:
    """Follows a training run. Subclass it to show or store progress."""

    def started(self, validate: Validate) -> None:
        """Called first, with the means to measure another agent as the learner will be."""

    def advanced(self, steps: int) -> None:
        """Called between updates."""

    def logged(self, steps: int, scalars: dict[str, float]) -> None:
        """Called with SB3's scalars."""

    def checkpoint(self, info: dict[str, float]) -> None:
        """Called when the agent is fit to save, with the latest weights' mean `info` on validation channels."""
