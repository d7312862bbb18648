"""The Gymnasium environments. Importing this package registers `fairbeam/<Task>-v0` and `<Task>Guided-v0`."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym

from ..common.errors import InputError
from .config import Config
from .guiding.wrapper import Guided
from .observation import Problem
from .scales import ScaleAction
from .single import FairBeamEnv
from .tasks import TASKS, task_id
from .vector import FairBeamVectorEnv

if TYPE_CHECKING:
    from .cells.parallel import ParallelCells

__all__ = [
    "TASKS",
    "Config",
    "FairBeamEnv",
    "FairBeamVectorEnv",
    "Guided",
    "Problem",
    "ScaleAction",
    "parallel_env",
]


def parallel_env(task: str = "Cells", **options: Any) -> "ParallelCells":
    """The PettingZoo environment of "Cells" or "CellsGuided", by name or id, with an agent for each cell."""
    try:
        from .cells.parallel import ParallelCells
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "pettingzoo":
            raise
        raise InputError('parallel_env needs PettingZoo: pip install "fairbeam[pettingzoo]"') from None
    return ParallelCells(task, **options)


for _name in TASKS:
    gym.register(
        task_id(_name),
        entry_point="fairbeam.envs:FairBeamEnv",
        vector_entry_point="fairbeam.envs:FairBeamVectorEnv",
        kwargs={"task": _name},
    )
    gym.register(
        task_id(f"{_name}Guided"),
        entry_point="fairbeam.envs.guiding.wrapper:guided_env",
        vector_entry_point="fairbeam.envs.guiding.wrapper:guided_vector_env",
        kwargs={"task": _name},
    )
