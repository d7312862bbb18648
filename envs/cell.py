"""A batch of episodes in step: the one implementation behind the single and the vector environment."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.dtypes import ComplexArray, Float32Array, FloatArray
from ..common.errors import InputError, UnknownOptionError
from ..common.options import checked, choose
from ..mimo import fairness, precoder
from ..mimo.link import Link
from .alarms import Alarms
from .config import Config
from .observation import Problem
from .sources import Draw, Source, Stored, make_source
from .stages import STAGES
from .tasks import TASKS, task_name

CREDITED_RATE = 1.0
"""In bps/Hz. Slots still to come count at this rate, so that an unserved user's utility stays finite."""

Streams = Sequence[np.random.Generator]


class Cell:
    """The state of B episodes that start and end together."""

    def __init__(self, task: str, options: Mapping[str, Any]) -> None:
        task = task_name(task)
        _check_names(options)
        preset = checked(Config, TASKS[task].options, "option")
        self.source = self._make_source(checked(Config, options, "option"), preset)
        self.stored = self.source if isinstance(self.source, Stored) else None
        self.config = config = self.source.config
        self.stage = STAGES[config.rf](config, self.source.sample)
        self.problem = self._make_problem(task)
        chains = min(config.users, self.stage.chains) if config.transfer_block else self.stage.chains
        self.rf_chains = chains * (config.cells or 1)
        self.slot = 0
        self._scale = math.sqrt(config.power_w / config.noise_w)
        self._link: Any = None
        self.alarms = Alarms()
        if self.stored and not self.stored.empty:
            self.alarms.check_scale(self.stored_snr_db()[1], config)
            self.alarms.check_beams(self.stage, self.stored.channels, config.rf)

    @property
    def link(self) -> Any:
        """The measured channels."""
        if self._link is None:
            raise RuntimeError("call reset() first")
        return self._link

    @property
    def done(self) -> bool:
        """Whether the episodes have ended."""
        return self.slot >= self.config.horizon

    def stored_snr_db(self) -> FloatArray:
        """The lowest, median and highest ‖h‖²P/σ² of a stored set's users, from their best cell if they have one."""
        gains = self.stored.channels.gains[self.stored.channels.served] if self.stored else np.zeros(0)
        if not gains.any():
            raise InputError("every channel is all zero")
        result: FloatArray = 10 * np.log10(np.quantile(gains, [0, 0.5, 1]) * self._scale**2)
        return result

    def reset(
        self, rng: np.random.Generator | Streams, count: int, options: Mapping[str, Any] | None
    ) -> None:
        """Begin `count` episodes, from one generator or from one for each."""
        index = {choose(key, ["index"], "reset option"): options[key] for key in options} if options else {}
        if index and not self.stored:
            raise InputError("the reset option 'index' needs channels, as a file or an array")
        if isinstance(rng, np.random.Generator):
            self._measure(self.source.draw(rng, count, self.stage, index.get("index")))
        else:
            self._measure(self._draw_apart(rng, index.get("index")))
        self.slot = 0
        self._total = np.zeros((count, self.problem.receivers))
        self._paid = np.zeros(count)
        self.alarms.check_precision(self.link)

    def observe(self) -> Float32Array:
        """(B, K·width), in a new array."""
        return self.problem.encode(self.link, self._total, self.slot)

    def step(self, rng: np.random.Generator, actions: FloatArray) -> tuple[FloatArray, dict[str, FloatArray]]:
        """Send one slot with (B, 2K) actions. Returns the rewards and the columns of `info`."""
        link = self.link
        config = self.config
        if self.done:
            raise RuntimeError("the episode has ended: call reset()")
        self.slot += 1
        if self.draw.moved is None:
            rates = np.ascontiguousarray(link.rates(actions[:, None])[:, 0])
        else:
            true = self.draw.moved(rng)
            rates = link.stale_rates(actions, self._effective(true.reduced) * self._scale)
            if not self.done:
                self._measure(true)
        self._total = self._total + rates if self.slot > 1 else rates.copy()
        info = self._metrics(self._total / self.slot if self.slot > 1 else rates, actions)
        earned = info[config.reward] if self.done else self._earned(self._total, self.slot)
        rewards = earned - self._paid
        self._paid = earned
        if self.done:
            self.alarms.check_rewards(info, link, self.problem.task)
        if config.horizon > 1:
            info["average_rates"] = self._total / self.slot
        return rewards, {"rates": rates, **info}

    def evaluate(self, actions: FloatArray) -> FloatArray:
        """(B, S): the rewards that (B, S, 2K) actions would get if the measured channel were the true one."""
        rates = self.link.rates(actions)
        if self.config.horizon == 1:
            return self._earned(rates, 1)
        if self.done:
            raise RuntimeError("the episode has ended: call reset()")
        return self._earned(self._total[:, None] + rates, self.slot + 1) - self._paid[:, None]

    def precoder(self, actions: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """F and B in √W for (B, 2K) actions. F is (M, N), or (B, M, N) if it differs between channels."""
        baseband = precoder.baseband_precoder(self.link.channel, actions) * math.sqrt(self.config.power_w)
        return self._hardware(self.draw.reduced, baseband)

    def _hardware(self, measured: ComplexArray, baseband: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        beams, baseband = self.stage.hardware(measured, baseband)
        if self.config.transfer_block and self.config.users < self.stage.chains:
            shifters, baseband = precoder.transfer_block(baseband)
            beams = beams @ shifters
        if self.stored:
            return self.stored.channels.restore(beams, baseband)
        return beams, baseband

    def checked_actions(self, actions: ArrayLike, *leading: int | None) -> FloatArray:
        """Actions as float64, with these leading axes. A last None means any length."""
        given = np.asarray(actions)
        wanted = (*leading, self.problem.action_size)
        shape = (*given.shape[:-2], None, *given.shape[-1:]) if None in leading else given.shape
        if shape != wanted or given.ndim != len(wanted):
            raise ValueError(
                f"expected actions of shape {str(wanted).replace('None', 'S')}, got {given.shape}"
            )
        if given.dtype.kind not in "biuf":
            raise ValueError(f"actions must be real numbers, not {given.dtype.name} values")
        given = given.astype(np.float64, copy=False)
        if math.isnan(np.vdot(given, given)):  # The quickest pass over all entries
            raise ValueError("the action contains NaN")
        return given

    def _make_source(self, options: dict[str, Any], preset: dict[str, Any]) -> Source:
        return make_source(options, preset)

    def _make_problem(self, task: str) -> Problem:
        config = self.config
        return Problem(
            task, config.users, self.stage.chains, config.alpha, config.correlation, config.horizon
        )

    def _draw_apart(self, streams: Streams, index: Any) -> Draw:
        if np.shape(index) not in ((), (1,), (len(streams),)):
            raise InputError(f"index must be one number, or one for each of the {len(streams)} environments")
        indices = np.broadcast_to(index, len(streams))
        draws = [self.source.draw(rng, 1, self.stage, row) for rng, row in zip(streams, indices, strict=True)]
        return joined(draws, streams)

    def _measure(self, draw: Draw) -> None:
        self.draw = draw
        self._effective = self.stage.adapt(draw.reduced)
        self._link = Link(self._effective(draw.reduced) * self._scale)

    def _earned(self, total: FloatArray, slots: int) -> FloatArray:
        """The sum of the rewards of the first `slots` slots."""
        horizon = self.config.horizon
        average = total if horizon == 1 else (total + (horizon - slots) * CREDITED_RATE) / horizon
        measure = fairness.utility if self.config.reward == "utility" else fairness.fair_rate
        return measure(average, self.config.alpha)

    def _metrics(self, rates: FloatArray, actions: FloatArray) -> dict[str, FloatArray]:
        config = self.config
        total, lowest, jain, gap = fairness.dispersion(rates)
        return {
            "sum_rate": total,
            "min_rate": lowest,
            "fair_rate": fairness.fair_rate(rates, config.alpha),
            "utility": fairness.utility(rates, config.alpha),
            "jain": jain,
            "rate_gap": gap,
            "energy_efficiency": fairness.energy_efficiency(
                total, self._sent_w(actions), self.rf_chains, config.chain_power_w
            ),
        }

    def _sent_w(self, actions: FloatArray) -> FloatArray | float:
        return self.config.power_w


def _check_names(options: Mapping[str, Any]) -> None:
    """TorchRL tries keywords of its own, and drops one only on a `TypeError` in Python's words."""
    names = [field.name for field in dataclasses.fields(Config)]
    for key in options:
        try:
            choose(key, names, "option")
        except InputError as error:
            raise UnknownOptionError(f"{error} (got an unexpected keyword argument {key!r})") from None


def joined(draws: Sequence[Draw], streams: Streams) -> Draw:
    """One batch of single draws. Each goes on moving with its own generator."""
    origins = [draw.origin for draw in draws if draw.origin]
    gains = [draw.gains for draw in draws if draw.gains is not None]
    return Draw(
        gains=np.concatenate(gains) if gains else None,
        reduced=np.concatenate([draw.reduced for draw in draws]),
        moved=functools.partial(_move_apart, draws, streams) if draws[0].moved else None,
        origin={key: np.concatenate([each[key] for each in origins]) for key in origins[0]}
        if origins
        else None,
    )


def _move_apart(draws: Sequence[Draw], streams: Streams, shared: np.random.Generator) -> Draw:
    return joined([draw.moved(rng) for draw, rng in zip(draws, streams, strict=True) if draw.moved], streams)
