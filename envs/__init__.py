"""The Gymnasium environments. Importing this package registers `fairbeam/<Task>-v0` and `<Task>Guided-v0`."""

from typing import TYPE_CHECKING, Any

from ..common.errors import InputError
from .config import Config
from .episodes import Episodes
from .forms import BEAMS_AND_MATRIX, BEAMS_AND_SHARES, CELLS, MATRIX, PILOTS, SHARES, STREAMING, Form
from .guide import Guide
from .one_cell.problem import Problem
from .pilots.problem import PilotsProblem
from .problem import BaseProblem
from .single import FairBeamEnv
from .streaming.problem import StreamingProblem
from .tasks import TASKS, Task, register_task
from .vector import FairBeamVectorEnv
from .wrappers.guided import Guided
from .wrappers.scales import ScaleAction

if TYPE_CHECKING:
    from .wrappers.parallel import ParallelCells

__all__ = [
    "BEAMS_AND_MATRIX",
    "BEAMS_AND_SHARES",
    "CELLS",
    "MATRIX",
    "PILOTS",
    "SHARES",
    "STREAMING",
    "TASKS",
    "BaseProblem",
    "Config",
    "Episodes",
    "FairBeamEnv",
    "FairBeamVectorEnv",
    "Form",
    "Guide",
    "Guided",
    "PilotsProblem",
    "Problem",
    "ScaleAction",
    "StreamingProblem",
    "Task",
    "parallel_env",
    "register_task",
]


def parallel_env(task: str = "Cells", **options: Any) -> "ParallelCells":
    """The PettingZoo environment of "Cells", "CellsMaxMin" or their guided forms, with an agent for each cell."""
    try:
        from .wrappers.parallel import ParallelCells
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "pettingzoo":
            raise
        raise InputError('parallel_env needs PettingZoo: pip install "fairbeam[pettingzoo]"') from None
    return ParallelCells(task, **options)


for _name, _task in list(TASKS.items()):
    register_task(_name, _task)
