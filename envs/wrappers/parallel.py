"""The PettingZoo environment. Only `parallel_env` imports this module, as PettingZoo is optional."""

import warnings
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv  # type: ignore[import-untyped]

from ...common.dtypes import Float32Array
from ...common.errors import InputError
from ..cells.episodes import Cells
from ..render import RENDER_MODES
from ..single import FairBeamEnv
from ..tasks import TASKS, task_name
from .guided import guided_env

Observations = dict[str, Float32Array]
Infos = dict[str, dict[str, Any]]
_GUIDED = "guided"


class ParallelCells(ParallelEnv):  # type: ignore[misc]
    """Each base station is an agent: `cell_0`, `cell_1` and so on.

    **Observation and action.** The cell's own part of those of the Gymnasium environment, which is `joined`.

    **Reward.** That environment's, the same for every cell.

    **Info.** After a step: the measures of the whole system, and the `rates` of the cell's own users. With stored
    channels, also the realization's `index` and the cell's `users`.

    **State.** All cells' observations, joined end to end.
    """

    def __init__(self, task: str = "Cells", render_mode: str | None = None, **options: Any) -> None:
        name, guided = _parsed(task)
        make = guided_env if guided else FairBeamEnv
        self.joined: gym.Env[Any, Any] = make(name, render_mode=render_mode, **options)
        plain: Any = self.joined.unwrapped
        self.config = plain.config
        self.problem = plain.problem
        self.render_mode = plain.render_mode
        self.metadata = {
            "name": f"fairbeam_{name.lower()}{f'_{_GUIDED}' if guided else ''}_v0",
            "render_modes": RENDER_MODES,
            "render_fps": plain.metadata["render_fps"],
            "is_parallelizable": True,
        }
        self.possible_agents = [f"cell_{cell}" for cell in range(self.problem.cells)]
        self.agents: list[str] = []
        self.state_space = self.joined.observation_space
        self.observation_spaces = self._spaces(self.joined.observation_space)
        self.action_spaces = self._spaces(self.joined.action_space)
        self._state: Float32Array | None = None
        self._origin: dict[str, Any] = {}

    def observation_space(self, agent: str) -> spaces.Box:
        """The same bounds for every cell."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        """The same bounds for every cell."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Draw a channel. With `channels`, `options={"index": i}` picks one."""
        known = dict(options or {})
        for key in known.keys() - {"index"}:  # PettingZoo's API test requires that any option is let through.
            warnings.warn(f"the reset option {key!r} has no effect: there is only 'index'", stacklevel=2)
            del known[key]
        self._state, self._origin = self.joined.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        # TorchRL fails on any key of a step that a reset lacks, unless the reset has none at all.
        return self._parts(self.state()), {agent: {} for agent in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """All cells send at once."""
        if not self.agents:
            raise gym.error.ResetNeeded("no episode is running: call reset()")
        self._state, reward, terminated, truncated, info = self.joined.step(self._joined_action(actions))
        agents = self.agents
        if terminated or truncated:
            self.agents = []
        return (
            self._parts(self.state()),
            dict.fromkeys(agents, float(reward)),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            self._infos(self._origin | info),
        )

    def state(self) -> Float32Array:
        """What a centralised critic may see."""
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() first")
        return self._state.copy()

    def render(self) -> Any:
        """A map of the base stations and the users, with the powers and the rates."""
        return self.joined.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.joined.close()

    def _parts(self, joined: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, joined.reshape(len(self.possible_agents), -1), strict=True))

    def _spaces(self, joined: Any) -> dict[str, spaces.Box]:
        low, high = self._parts(joined.low), self._parts(joined.high)
        return {agent: spaces.Box(low[agent], high[agent]) for agent in self.possible_agents}

    def _joined_action(self, actions: Mapping[str, Any]) -> Any:
        if not isinstance(actions, Mapping) or set(actions) != set(self.agents):
            given = list(actions) if isinstance(actions, Mapping) else type(actions).__name__
            raise ValueError(f"expected a dict with an action for each of {self.agents}, got {given}")
        for agent, space in self.action_spaces.items():
            if np.shape(actions[agent]) != space.shape:
                raise ValueError(
                    f"expected an action of shape {space.shape} for {agent}, got {np.shape(actions[agent])}"
                )
        return np.concatenate([actions[agent] for agent in self.agents])

    def _infos(self, info: dict[str, Any]) -> Infos:
        own = {key: self._parts(info[key]) for key in ("rates", "users") if key in info}
        return {agent: info | {key: own[key][agent] for key in own} for agent in self.possible_agents}


def _parsed(task: str) -> tuple[str, bool]:
    """The task behind a name or an id, and whether that asks for `Guided`."""
    text = str(task).strip().lower().removesuffix("-v0")
    name = task_name(text.removesuffix(_GUIDED))
    if not issubclass(TASKS[name].kind, Cells):
        raise InputError(
            f"{name} has one cell, so one agent. parallel_env takes Cells, CellsMaxMin or their guided forms"
        )
    return name, text.endswith(_GUIDED)
