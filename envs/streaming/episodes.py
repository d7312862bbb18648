"""One base station that sends video frames with deadlines."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...common.errors import InputError
from ...mimo import precoder
from .. import matrix
from ..episodes import Columns, Episodes
from ..film import Film
from ..overrides import recast
from ..sources.base import Draw, Streams
from .config import StreamingConfig
from .guide import StreamingGuide
from .problem import StreamingMatrixProblem, StreamingProblem, WaitingLink, to_waiting_users
from .queues import Queues
from .traffic import PeriodicFrames

_SATISFIED = 0.95
"""The share of its frames that a satisfied user gets."""


class Streaming(Episodes):
    """A slot takes its rate off each user's frame. The channel is seen as it is, and fades between slots.

    Its parts are the channels' `source`, the class attribute `Traffic`, and the problem with its `earnings`.
    """

    Config = StreamingConfig
    Traffic: ClassVar[type[PeriodicFrames]] = PeriodicFrames
    Guide = StreamingGuide
    baselines: ClassVar[tuple[str, ...]] = ("earliest-deadline", "guess")
    measures: ClassVar[Mapping[str, str]] = {
        "frames_delivered": "frames delivered",
        "users_satisfied": "users with 95% of frames",
    }
    divisible = True
    config: StreamingConfig
    problem: StreamingProblem

    @classmethod
    def variant(cls, options: Mapping[str, Any]) -> type[Episodes]:
        if options.get("rf") == "free":
            raise InputError("with video frames, an RF stage chooses the beams, so rf can't be 'free'")
        return recast(cls, MatrixStreaming) if options.get("baseband") == "matrix" else cls

    def make_problem(self, **constants: Any) -> StreamingProblem:
        return StreamingProblem(**constants, **self._traffic_options())

    def reset(
        self, rng: np.random.Generator | Streams, count: int, options: Mapping[str, Any] | None
    ) -> None:
        # Spawning takes no numbers from a generator, so the frames don't depend on the channels' options.
        streams = [each.spawn(1)[0] for each in ([rng] if isinstance(rng, np.random.Generator) else rng)]
        self._traffic = self.Traffic(self.problem, streams, count, self.piece)
        self.queues = Queues(count, self.problem.users)
        self._admit(0)
        super().reset(rng, count, options)

    def measure(self, draw: Draw) -> None:
        super().measure(draw)
        self._waiting = self.queues.slots_left > 0
        self.link = WaitingLink(self.channel, self._waiting)

    def observe(self) -> Float32Array:
        observations = self.problem.encode(self.link, self.total_rates, self.slot)
        self.problem.write_frames(observations, self.queues, self._traffic.slots_to_next(self.slot))
        return observations

    def baseband(self, actions: FloatArray) -> ComplexArray:
        columns: ComplexArray = precoder.baseband_precoder(self.channel, self._sent(actions))
        return columns * self._waiting[:, None]

    def rates(self, actions: FloatArray) -> FloatArray:
        return self.link.rates(actions)

    def stale_rates(self, actions: FloatArray, true: ComplexArray) -> FloatArray:
        if self._has_own_physics:
            return super().stale_rates(actions, true)
        return self.link.stale_rates(self._sent(actions), true) * self._waiting

    def step(self, rng: np.random.Generator, actions: FloatArray) -> tuple[FloatArray, Columns]:
        self._check_under_way()
        true, offered = self.draw.true, self._offered
        if true is None:
            rates = np.ascontiguousarray(self.rates(actions[:, None])[:, 0])
        else:
            rates = self.stale_rates(actions, self._effective(true) * self.scale)
        delivered = self.queues.send(rates)
        self.total_rates = self.total_rates + delivered
        self.slot += 1
        info = self._measures_so_far(self.total_rates, actions)
        rewards, self._paid = info[self.config.reward] - self._paid, info[self.config.reward].copy()
        if not self.done:
            self._admit(self.slot)
            if self.draw.moved:
                # The old arrays go now, so that the next ones reuse their memory.
                self._draw = self.draw.moved(rng)
            self.measure(self.draw)
        return rewards, {"rates": rates, "offered": offered, "delivered": delivered, **info}

    def evaluate(self, actions: FloatArray) -> FloatArray:
        self._check_under_way()
        earnings = self.problem.earnings
        measure = earnings.utility if self.config.reward == "utility" else earnings.fair_rate
        shape = self.draw.reduced.shape[:2]  # Before a reset, this says so.
        before = np.broadcast_to(self.total_rates, shape)[:, None]
        rewards: FloatArray = measure(before + self.queues.completed(self.rates(actions)))
        rewards -= np.reshape(self._paid, (-1, 1))
        return rewards

    def film(self) -> Film | None:
        from .picture import FrameBars

        has_own_picture = type(self).picture is not Episodes.picture
        return None if has_own_picture else FrameBars(self.problem, self.channel)

    def _sent(self, actions: FloatArray) -> FloatArray:
        return to_waiting_users(actions[:, None], self._waiting)[:, 0]

    def _traffic_options(self) -> dict[str, Any]:
        return {name: getattr(self.config, name) for name in ("frame_slots", "deadline_slots", "load")}

    def _admit(self, slot: int) -> None:
        self._offered = self._traffic.offered(slot)
        self.queues.add(self._offered, self.problem.deadline_slots)

    def _measures_so_far(self, delivered: FloatArray, actions: FloatArray) -> Columns:
        """Those of the episode if nothing more were delivered."""
        earnings, queues = self.problem.earnings, self.queues
        rates = delivered / self.problem.horizon
        offered = queues.frames_offered
        return self._measures(rates, actions) | {
            "utility": earnings.utility(delivered),
            "fair_rate": earnings.fair_rate(delivered),
            "average_rates": rates,
            "frames_delivered": queues.frames_delivered.sum(1) / np.maximum(offered.sum(1), 1),
            "users_satisfied": (queues.frames_delivered >= _SATISFIED * offered).mean(1),
        }


class MatrixStreaming(Streaming):
    """The same with `baseband="matrix"`."""

    baselines = ()

    def make_problem(self, **constants: Any) -> StreamingProblem:
        return StreamingMatrixProblem(**constants, **self._traffic_options())

    def baseband(self, actions: FloatArray) -> ComplexArray:
        baseband = matrix.precoder(actions, self.problem.users, self._waiting)
        return self.stage.at_full_power(self.draw.reduced, baseband)

    def rates(self, actions: FloatArray) -> FloatArray:
        return Episodes.rates(self, actions)

    def stale_rates(self, actions: FloatArray, true: ComplexArray) -> FloatArray:
        return Episodes.stale_rates(self, actions, true)
