"""The analog designs of the literature, as agents."""

import dataclasses
import functools
import inspect
import typing
from typing import Any, ClassVar

from ....common.dtypes import ComplexArray
from ....mimo.analog import DESIGNS
from .base import Beamformer, BeamformerSettings


class DesignAgent(Beamformer):
    """Its hyperparameters are the design's keywords."""

    design: ClassVar[str]

    def beams(self, channel: ComplexArray) -> ComplexArray:
        keywords = {key: value for key, value in self.hyperparams.items() if key != "baseband"}
        return DESIGNS[self.design](channel, self.problem.hardware, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        """Its class is made at import, so `multiprocessing` can't find it by name."""
        state = {key: value for key, value in vars(self).items() if key != "settings"}
        return _rebuild, (self.design, self.hyperparams), state


@functools.cache
def design_agent(name: str) -> type[DesignAgent]:
    """The agent class of an entry of `DESIGNS`."""
    function = DESIGNS[name]
    hints = typing.get_type_hints(function, include_extras=True)
    keywords = [
        each for each in inspect.signature(function).parameters.values() if each.kind == each.KEYWORD_ONLY
    ]
    fields = [(each.name, hints[each.name], each.default) for each in keywords]
    settings = dataclasses.make_dataclass("Settings", fields, bases=(BeamformerSettings,), frozen=True)
    members = {"design": name, "Settings": settings, "__doc__": function.__doc__, "__module__": __name__}
    return type(f"{name.title().replace('-', '')}Agent", (DesignAgent,), members)


def _rebuild(name: str, hyperparams: dict[str, Any]) -> DesignAgent:
    agent = object.__new__(design_agent(name))
    agent.settings = agent.Settings(**hyperparams)
    return agent
