"""A batch of episodes in step: what every kind of task shares, behind the single and the vector environment."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.dtypes import ComplexArray, Float32Array, FloatArray
from ..common.errors import InputError
from ..common.options import checked, choose
from ..mimo import fairness, precoder
from .checks import Checks
from .config import Config
from .film import Film
from .guide import Guide
from .overrides import own_physics
from .problem import BaseProblem
from .sources.base import Draw, Piece, Source, Streams
from .sources.estimates import estimated
from .sources.opening import make_source
from .sources.stored import Stored
from .stages import FITTED, Digital, Fixed, Stage, make_stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CREDITED_RATE = 1.0
"""In bps/Hz. Slots still to come count at this rate, so that an unserved user's utility stays finite."""

Columns = dict[str, NDArray[Any]]


class Episodes(ABC):
    """The state of B episodes that start and end together. A subclass is a kind of task.

    It writes `make_problem`, `observe` and `baseband`. The channels, the RF stage, the rewards, the measures and the
    export follow from those, and a kind overrides what it does otherwise. For options of its own, it sets the class
    attribute `Config` to a subclass of that class.

    Attributes:
        config: The checked options.
        problem: What agents may know.
        channel: After a reset, the measured effective channel, (B, K, N), scaled by √P/σ.
        slot: The steps taken so far.
    """

    Config: ClassVar[type[Config]] = Config
    Guide: ClassVar[type[Guide] | None] = None
    """What `Guided` shows of it, if it has a guided form."""
    baselines: ClassVar[tuple[str, ...]] = ()
    """The agents that `train` shows beside its own and the reference."""
    reference: ClassVar[str | None] = None
    """The agent that scores are a share of, if a task's own can't act here."""
    sight_note: ClassVar[str] = ""
    """Where an agent may see only a part of the observation: what `sight` means, for a table's caption."""
    measures: ClassVar[Mapping[str, str]] = {}
    """Its own measures of an episode, which a study reports: each one's key in the last `info`, and its heading."""
    divisible: ClassVar[bool] = True
    """Whether a piece of a batch has the episodes that the whole has, so that a study may save memory."""
    piece: Piece | None = None
    """If it is set, a reset begins only these episodes of a larger batch."""

    def __init_subclass__(cls) -> None:
        """A kind with its own `reset` or `step` may draw random numbers, which each piece would repeat."""
        super().__init_subclass__()
        if vars(cls).keys() & {"reset", "step"} and "divisible" not in vars(cls):
            cls.divisible = False

    def __init__(self, task: str, preset: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        self.source = self.make_source(*(checked(self.Config, each, "option") for each in (options, preset)))
        self.stored = self.source if isinstance(self.source, Stored) else None
        self.config = config = self.source.config
        self.stage = make_stage(task, config, self.source.sample)
        self.problem = self.make_problem(
            task=task,
            users=config.users,
            chains=self.stage.chains,
            alpha=config.alpha,
            correlation=config.correlation,
            horizon=config.horizon,
        )
        self.rf_chains = min(config.users, self.stage.chains) if config.transfer_block else self.stage.chains
        self.slot = 0
        self.scale = math.sqrt(config.power_w / config.noise_w)
        self._draw: Draw | None = None
        self.checks = Checks()
        self.checks.check_snr(config)
        if self.stored and not self.stored.empty:
            self.checks.check_scale(self.stored.snr_db()[1], config)
            self.checks.check_beams(self.stage, self.stored.channels, config.rf)

    @classmethod
    def variant(cls, options: Mapping[str, Any]) -> type["Episodes"]:
        """The kind that these checked options make of it, as some change what the action is."""
        return cls

    @abstractmethod
    def make_problem(self, **constants: Any) -> BaseProblem:
        """Its problem, from the fields of `BaseProblem`."""

    @abstractmethod
    def observe(self) -> Float32Array:
        """The (B, size) observations, in a new array."""

    @abstractmethod
    def baseband(self, actions: FloatArray) -> ComplexArray:
        """The (B, N, K) precoders of `channel` that (B, size) actions stand for, with a total power of at most 1."""

    def make_source(self, options: dict[str, Any], preset: dict[str, Any]) -> Source:
        """Where its channels come from."""
        return make_source(self.Config, options, preset)

    def measure(self, draw: Draw) -> None:
        """Take new channels as the measured ones."""
        self._effective = self.stage.adapt(draw.reduced)
        self.channel = self._effective(draw.reduced) * self.scale

    def rates(self, actions: FloatArray) -> FloatArray:
        """The (B, S, K) rates of (B, S, size) actions on the measured channel."""
        precoders = np.stack([self.baseband(each) for each in actions.swapaxes(0, 1)], axis=1)
        return precoder.user_rates(self.channel[:, None], precoders)

    def stale_rates(self, actions: FloatArray, true: ComplexArray) -> FloatArray:
        """The (B, K) rates of (B, size) actions that are chosen for `channel`, and sent over the `true` one."""
        return precoder.user_rates(true, self.baseband(actions))

    def precoder(self, actions: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """F and B in √W for (B, size) actions. F has no batch axis if it is the same for all channels."""
        return self.hardware(self.draw.reduced, self.baseband(actions) * math.sqrt(self.config.power_w))

    def exports(self, actions: FloatArray) -> tuple[Columns, Columns]:
        """What `--export` writes of these actions: arrays with a row for each episode, and those that all share."""
        if self.config.horizon > 1 or self.config.correlation < 1:
            raise InputError("--export needs a channel that stands still: horizon and correlation must be 1")
        beams, baseband = self.precoder(actions)
        if beams.ndim < baseband.ndim:
            return {"B": baseband}, {"F": beams}
        return {"F": beams, "B": baseband}, {}

    def antenna_channels(self) -> ComplexArray:
        """With `rf="digital"`: the channels as their owner has them, so that the users receive H·F·B."""
        return self.stored.channels.as_owned(self.draw.reduced) if self.stored else self.draw.reduced

    def picture(self, figure: "Figure", index: int, action: FloatArray | None, rates: FloatArray) -> None:
        """Fill the figure with episode `index`. `rates` is (slots so far, K), and `action` is the last slot's."""
        axes = figure.add_subplot(title=self.problem.task, xlabel="User", ylabel="Rate (bps/Hz)")
        if len(rates):
            axes.bar(np.arange(1, rates.shape[1] + 1), rates.mean(0))

    def film(self) -> Film | None:
        """After a reset: what draws these episodes in place of `picture`, if anything does."""
        return None

    @staticmethod
    def sight(local: bool) -> str | None:
        """What an agent that is or isn't local sees. None if all agents see the same."""
        return None

    @property
    def entries(self) -> int:
        """About how many numbers it takes to draw an episode's channels.

        It decides how many a study draws from each seed, so it must be the same for every agent and release.
        """
        config = self.config
        antennas = math.prod(config.antennas)
        return max(antennas * max(config.users, config.groups * config.paths // 2), config.users**2)

    @property
    def held_entries(self) -> int:
        """About how many numbers the largest array of an episode under way has."""
        config, stage = self.config, self.stage
        antennas = math.prod(config.antennas)
        width = stage.chains if isinstance(stage, Fixed) and config.csi_error_db is None else antennas
        paths = config.paths * max(config.groups * width, config.users) if config.correlation < 1 else 0
        per_cell = max(config.users * width, config.users**2, antennas * stage.beams_held, paths)
        observation = math.prod(self.problem.observation_space().shape)
        return max((config.cells or 1) * per_cell, observation, self.problem.action_size)

    @property
    def action_entries(self) -> int:
        """How many numbers all the actions of an episode have."""
        return self.problem.horizon * self.problem.action_size

    @property
    def scored_episodes(self) -> int:
        """How many a study scores by default."""
        return 1000 if self.config.horizon == 1 else 100

    @property
    def trial_episodes(self) -> int:
        """How many a trial of a tuning scores by default."""
        return self.scored_episodes // 5

    @property
    def fitted(self) -> str | None:
        """What is fitted to a set of channels here, if anything. A study then keeps some of them out of the score."""
        return f"rf:{self.config.rf}" if self.config.rf in FITTED else None

    @property
    def draw(self) -> Draw:
        """The measured channels, before the part of the RF stage that adapts to them."""
        if self._draw is None:
            raise RuntimeError("call reset() first")
        return self._draw

    @property
    def knows_true_channel(self) -> bool:
        """Whether `channel` is the one that is sent over."""
        return self.draw.moved is None and self.draw.true is None

    @property
    def done(self) -> bool:
        """Whether the episodes have ended."""
        return self.slot >= self.problem.horizon

    def reset(
        self, rng: np.random.Generator | Streams, count: int, options: Mapping[str, Any] | None
    ) -> None:
        """Begin `count` episodes, from one generator or from one for each."""
        index = None
        for key, value in (options or {}).items():
            choose(key, ["index"], "reset option")
            if not self.stored:
                raise InputError("the reset option 'index' needs channels, as a file or an array")
            index = value
        error_db = self.config.csi_error_db
        if error_db is None:
            self._draw = self._drawn(rng, count, self.stage, index)
        else:
            true = self._drawn(rng, count, Digital(self.stage.shape, math.prod(self.stage.shape)), index)
            streams = [rng] if isinstance(rng, np.random.Generator) else rng
            # Spawning takes no numbers from a generator, so a seed keeps its channels.
            noise = [each.spawn(1)[0] for each in streams]
            self._draw = estimated(true, self.stage, error_db, noise, self.piece)
        self.measure(self._draw)
        self.slot = 0
        self.total_rates: FloatArray | float = 0.0
        self._paid: FloatArray | float = 0.0
        self.checks.check_precision(self.channel)

    def reset_info(self) -> Columns:
        """What a reset tells of the episodes: their `index` and `users` in a set of channels."""
        return dict(self.draw.origin or {})

    def step(self, rng: np.random.Generator, actions: FloatArray) -> tuple[FloatArray, Columns]:
        """Send one slot with (B, size) actions. Returns the rewards and the columns of `info`."""
        config = self.config
        self._check_under_way()
        self.slot += 1
        if self.knows_true_channel:
            rates = np.ascontiguousarray(self.rates(actions[:, None])[:, 0])
        else:
            later, true = self.when_sent(rng)
            rates = self.stale_rates(actions, true)
            del true  # The next channel reuses its memory, which is quicker than fresh pages.
            if not self.done:
                self._draw = later
                self.measure(later)
        if config.horizon == 1:
            info = self._measures(rates, actions)
            rewards = info[config.reward].copy()
        else:
            self.total_rates = total = self.total_rates + rates
            info = self._measures(total / self.slot, actions) | {"average_rates": total / self.slot}
            earned = info[config.reward] if self.done else self._earned(total, self.slot)
            rewards, self._paid = earned - self._paid, earned
        if self.done:
            self.checks.check_rewards(info, self.reachable, self.problem.task)
        return rewards, {"rates": rates, **info}

    def when_sent(self, rng: np.random.Generator) -> tuple[Draw, ComplexArray]:
        """The channels after any movement, and the true effective channel that this slot is sent over."""
        draw = self.draw
        later = draw.moved(rng) if draw.moved else draw
        return later, self._effective(later.reduced if later.true is None else later.true) * self.scale

    def evaluate(self, actions: FloatArray) -> FloatArray:
        """(B, S): the rewards that (B, S, size) actions would get if the measured channel were the true one."""
        count = len(self.draw.reduced)
        if self.config.horizon == 1:
            return self._earned(self.rates(actions), 1)
        self._check_under_way()
        total = np.broadcast_to(self.total_rates, (count, self.problem.receivers))[:, None] + self.rates(
            actions
        )
        rewards: FloatArray = self._earned(total, self.slot + 1) - np.reshape(self._paid, (-1, 1))
        return rewards

    def hardware(self, measured: ComplexArray, baseband: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """F and B for the antennas as the channels' owner has them, from a precoder of the effective channel."""
        beams, baseband = self.stage.hardware(measured, baseband)
        if self.config.transfer_block and self.config.users < self.stage.chains:
            shifters, baseband = precoder.transfer_block(baseband)
            beams = shifters if isinstance(self.stage, Digital) else beams @ shifters
        if self.stored:
            return self.stored.channels.restore(beams, baseband)
        return beams, baseband

    def sent_w(self, actions: FloatArray) -> FloatArray | float:
        """The transmit power that the energy efficiency counts."""
        return self.config.power_w

    def reachable(self) -> NDArray[np.bool_]:
        """(B,): whether no user is blocked."""
        return np.asarray(self.channel.any(-1).all(-1))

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

    @functools.cached_property
    def _has_own_physics(self) -> bool:
        """Whether a user's kind replaces methods such as `baseband`, which a kernel would pass over."""
        return bool(own_physics(type(self)))

    def _drawn(self, rng: np.random.Generator | Streams, count: int, stage: Stage, index: Any) -> Draw:
        if not isinstance(rng, np.random.Generator):
            return self.source.draw_apart(rng, stage, index)
        if self.piece:
            return self.source.draw_piece(rng, self.piece, stage, index)
        return self.source.draw(rng, count, stage, index)

    def _earned(self, total: FloatArray, slots: int) -> FloatArray:
        """The sum of the rewards of the first `slots` slots."""
        horizon = self.config.horizon
        average = total if horizon == 1 else (total + (horizon - slots) * CREDITED_RATE) / horizon
        measure = fairness.utility if self.config.reward == "utility" else fairness.fair_rate
        return measure(average, self.config.alpha)

    def _check_under_way(self) -> None:
        if self.done:
            raise RuntimeError("the episode has ended: call reset()")

    def _measures(self, rates: FloatArray, actions: FloatArray) -> Columns:
        config = self.config
        total, lowest, jain, gap = fairness.dispersion(rates)
        utility, fair_rate = fairness.utility_and_fair_rate(rates, config.alpha)
        return {
            "sum_rate": total,
            "min_rate": lowest,
            "fair_rate": fair_rate,
            "utility": utility,
            "jain": jain,
            "rate_gap": gap,
            "energy_efficiency": fairness.energy_efficiency(
                total, self.sent_w(actions), self.rf_chains, config.chain_power_w
            ),
        }
