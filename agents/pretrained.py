"""The zoo: which agents have pretrained policies, and where those lie."""

from dataclasses import dataclass
from pathlib import Path

from ..common.errors import InputError
from . import storage
from .storage import SavedAgent

ZOO = Path(__file__).parent / "zoo"
ZOO_VERSION = 3
"""It rises when a policy is trained anew. The old one stays, as NAME.vN for the last version that had it."""
DEFAULT_PRETRAINED = "ppo"


@dataclass(frozen=True)
class Policies:
    """An agent's pretrained policies."""

    folder: str
    """In the zoo, where {task} stands for the task."""
    only_for: tuple[str, ...] | None = None
    """If given, the agent trains on all other tasks, even beside `--pretrained` and `--load`."""
    by_default: bool = False
    """Whether a study uses the policy without `--pretrained`."""


SHIPPED = {
    "ppo": Policies("ppo-{task}"),
    "sac": Policies("sac-{task}"),
    "ppo-general": Policies("ppo-general", by_default=True),
    "backprop": Policies("backprop-{task}"),
    "backprop-local": Policies("backprop-local-{task}"),
    "ppo-stock": Policies("ppo-stock-{task}", only_for=("Pilots",)),
}


def pretrained_by_default(name: str) -> bool:
    """Whether a study uses the agent's shipped policy without being asked."""
    return name in SHIPPED and SHIPPED[name].by_default


def shipped_folder(name: str, task: str, version: int = ZOO_VERSION) -> Path:
    """Where that version of the zoo has an agent's policy for a task, if it has one."""
    own = SHIPPED[name].folder.format(task=task)
    kept = [ZOO / f"{own}.v{each}" for each in range(version, ZOO_VERSION)]
    return next((each for each in kept if each.is_dir()), ZOO / own)


def has_policy(name: str, task: str) -> bool:
    """Whether the zoo has an agent's policy for a task."""
    return name in SHIPPED and shipped_folder(name, task).is_dir()


def read_shipped(name: str, task: str, version: int = ZOO_VERSION) -> SavedAgent:
    """An agent's pretrained policy for a task."""
    if not has_policy(name, task):
        raise InputError(f"the zoo has no pretrained {name} for {task}. Train one")
    return storage.read(shipped_folder(name, task, version))
