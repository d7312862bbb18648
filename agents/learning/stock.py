"""Stable-Baselines3's algorithms as they come, on `Guided`."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar

from ...envs import TASKS, BaseProblem, Config
from ...envs.wrappers.guided import guide_class
from ..base import stateless_traits
from .learner import Learner
from .settings import StockSettings, Td3Settings

if TYPE_CHECKING:
    from .trainers.base import Trainer


class Stock(Learner):
    """One environment, `MlpPolicy` and the library's defaults. It acts with its last weights."""

    Settings: ClassVar[type] = StockSettings
    traits = stateless_traits(learns=True)
    keeps_best = False
    algorithm: ClassVar[str]
    """The library's class."""

    @classmethod
    def skip_reason(cls, problem: BaseProblem) -> str | None:
        return (
            None
            if TASKS[problem.task].kind.Guide and problem.guided
            else "it needs a task with a guided form"
        )

    @classmethod
    def task_options(cls, config: Config) -> dict[str, Any]:
        return {"baseband": "shares"}

    @property
    def evaluations_per_decision(self) -> int:
        return guide_class(self.problem).evaluations

    @property
    def fits_any_users(self) -> bool:
        spaces = guide_class(self.problem).spaces
        more = dataclasses.replace(self.problem, users=self.problem.users + 1)
        return spaces(more, False) == spaces(self.problem, False)

    def make_trainer(self) -> "Trainer":
        from .trainers.stock import StockTrainer

        return StockTrainer(self.algorithm, self.settings, self.problem, self.seed)


class StockPpo(Stock):
    """Stable-Baselines3's PPO with its default settings, on Guided."""

    traits = stateless_traits(learns=True)
    algorithm = "PPO"
    table = "ppo-stock"


class StockSac(Stock):
    """Stable-Baselines3's SAC with its default settings, on Guided."""

    algorithm = "SAC"
    table = "sac-stock"


class Td3(Stock):
    """Stable-Baselines3's TD3 with its default settings and Gaussian action noise, on Guided."""

    Settings = Td3Settings
    algorithm = "TD3"
    table = "td3"


class A2c(Stock):
    """Stable-Baselines3's A2C with its default settings, on Guided."""

    algorithm = "A2C"
    table = "a2c"
