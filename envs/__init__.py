"""The Gymnasium environments. Importing this package registers `fairbeam/<Task>-v0` and `<Task>Guided-v0`."""

import gymnasium as gym

from .config import Config
from .guiding.wrapper import Guided
from .observation import Problem
from .scales import ScaleAction
from .single import FairBeamEnv
from .tasks import TASKS, task_id
from .vector import FairBeamVectorEnv

__all__ = ["TASKS", "Config", "FairBeamEnv", "FairBeamVectorEnv", "Guided", "Problem", "ScaleAction"]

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
