"""The hyperparameters that tuning tries for each built-in agent, and their ranges."""

from pathlib import Path
from typing import Any

import yaml

_SPACES = Path(__file__).with_name("spaces.yaml")
_ARCHITECTURE = ("width", "layers")


def search_space(agent: str, saved: bool = False) -> dict[str, Any]:
    """An agent's space, as a user would write it, or an empty one. `saved` weights fix a network's size."""
    space = yaml.safe_load(_SPACES.read_bytes()).get(agent, {})
    return {name: values for name, values in space.items() if not (saved and name in _ARCHITECTURE)}
