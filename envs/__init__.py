"""The Gymnasium environments. Importing this package registers `fairbeam/<Task>-v0`."""

import gymnasium as gym

from .config import Config
from .observation import Problem
from .scales import ScaleAction
from .single import FairBeamEnv
from .tasks import TASKS, task_id
from .vector import FairBeamVectorEnv

__all__ = ["TASKS", "Config", "FairBeamEnv", "FairBeamVectorEnv", "Problem", "ScaleAction"]

for _name in TASKS:
    gym.register(
        task_id(_name),
        entry_point="fairbeam.envs:FairBeamEnv",
        vector_entry_point="fairbeam.envs:FairBeamVectorEnv",
        kwargs={"task": _name},
    )
