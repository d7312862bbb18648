"""How long work has left, from the pace of what is done.

Long loops describe themselves as `Work` or a `Gauge`, and each hangs itself on the step that it runs in. They
only keep count. A thread of `progress.py` does the sums, and only if somebody listens.
"""

import contextlib
import contextvars
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from numba.core import event

T = TypeVar("T")

_OVERDUE = 2.0
"""A step that lasts this many times as long as its kind, and this many seconds, leaves only a lower bound."""
_SETTLED_SECONDS = 1.0
"""The first sign of progress is mostly setting up, so it sets a pace only if nothing better follows in this time."""


class _Clock(event.Listener):  # type: ignore[misc]
    """Seconds. It stands still while code is compiled or loaded, which says nothing of the work to come."""

    def __init__(self) -> None:
        self._depth = 0
        self._lost = 0.0
        self._stopped_at = 0.0

    def __call__(self) -> float:
        return self._stopped_at if self._depth else time.perf_counter() - self._lost

    def on_start(self, _: object) -> None:
        self._stopped_at = self()
        self._depth += 1

    def on_end(self, _: object) -> None:
        self._lost = time.perf_counter() - self._stopped_at
        self._depth -= 1


clock = _Clock()
event.register("numba:compiler_lock", clock)


@dataclass(frozen=True)
class Estimate:
    """The time that is left."""

    seconds: float
    lower_bound: bool = False
    """Some step has shown no progress, so it may be any amount more."""
    untimed: tuple[str, ...] = ()
    """Kinds of work that have not begun, which `seconds` leaves out."""
    if_alike: float | None = None
    """The seconds with those, if they are as slow as the others."""


@dataclass(frozen=True)
class Reading:
    """How a step stands."""

    spent: float
    left: Estimate | None

    @property
    def total(self) -> float:
        """The seconds that it will have taken, as far as is known."""
        return self.spent + (self.left.seconds if self.left else 0)

    @property
    def measured(self) -> bool:
        """Whether `total` rests on progress inside the step."""
        return self.left is not None and not self.left.lower_bound


class Step:
    """A piece of work under way."""

    def __init__(self, kind: str = "", amount: float = 1) -> None:
        self.kind = kind
        self.amount = amount
        self.inner: Work | Gauge | None = None
        self.remote: Reading | None = None
        """If another process runs it: what that has last said."""
        self._start = clock()

    def reading(self) -> Reading:
        """How it stands now."""
        return self.remote or Reading(clock() - self._start, self.inner.left() if self.inner else None)

    def __enter__(self) -> "Step":
        self._token = _current.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)


_current: contextvars.ContextVar[Step | None] = contextvars.ContextVar("step", default=None)


def is_followed() -> bool:
    """Whether anybody will ask how long this thread's work has left."""
    return _current.get() is not None


def _hang(inner: "Work | Gauge") -> bool:
    outer = _current.get()
    if outer:
        outer.inner = inner
    return outer is not None


class Work:
    """Some amount of each kind of work, done in steps, `lanes` at a time. Each kind has its own pace.

    Work of one kind needs no name for it. With `alike`, the kinds are of one sort, such as agents' jobs,
    so one may stand in for another.
    """

    def __init__(self, amounts: Mapping[str, float], lanes: int = 1, alike: bool = False) -> None:
        self.expected: dict[str, float] = {}
        """Seconds for a unit of a kind, until it has been timed."""
        self._waiting = dict(amounts)
        self._lanes = lanes
        self._alike = alike
        self._running: list[Step] = []
        self._timed: dict[str, tuple[float, float]] = {}
        """Of each kind's finished steps: their seconds and their amount."""
        self._followed = bool(amounts) and _hang(self)

    def begin(self, kind: str = "", amount: float = 1) -> Step:
        """Start a step that runs elsewhere."""
        step = Step(kind, amount)
        self._running.append(step)
        self._waiting[kind] = self._waiting.get(kind, 0) - amount
        return step

    def end(self, step: Step) -> None:
        """Learn the pace from a step that `begin` gave."""
        step.inner = None
        seconds, amount = self._timed.get(step.kind, (0, 0))
        self._timed[step.kind] = (seconds + step.reading().spent, amount + step.amount)
        self._running.remove(step)

    @contextlib.contextmanager
    def step(self, kind: str = "", amount: float = 1) -> Iterator[None]:
        """Run a step here."""
        step = self.begin(kind, amount)
        try:
            with step if self._followed else contextlib.nullcontext():
                yield
        finally:
            self.end(step)

    def left(self) -> Estimate | None:
        """None when all is done."""
        running = {step: step.reading() for step in self._running.copy()}
        waiting = {kind: amount for kind, amount in self._waiting.copy().items() if amount > 1e-6}
        if not running and not waiting:
            return None
        paces = self.expected | self._paces(running)
        lower_bound = False
        untimed: list[str] = []
        under_way = [0.0]
        for step, reading in running.items():
            usual = paces.get(step.kind, 0) * step.amount
            total = reading.total if reading.measured else max(reading.total, usual)
            under_way.append(total - reading.spent)
            untimed += reading.left.untimed if reading.left else ()
            overdue = step.kind not in paces or total > _OVERDUE * max(usual, 1)
            if overdue and not reading.measured:
                lower_bound = True
                if step.kind not in self._timed:
                    paces[step.kind] = total / step.amount
        unknown = {kind: amount for kind, amount in waiting.items() if kind not in paces}
        known = sum(under_way) + sum(paces.get(kind, 0) * amount for kind, amount in waiting.items())
        seconds = max(known / self._lanes, *under_way)
        if_alike = None
        if self._alike and unknown and paces:
            mean_pace = sum(paces.values()) / len(paces)
            if_alike = seconds + mean_pace * sum(unknown.values()) / self._lanes
        names = tuple(name for name in dict.fromkeys([*untimed, *unknown]) if name)
        return Estimate(seconds, lower_bound or "" in unknown, names, if_alike)

    def _paces(self, running: Mapping[Step, Reading]) -> dict[str, float]:
        """Seconds for a unit of each kind that has finished a step, or shown progress inside one."""
        timed = defaultdict(lambda: (0.0, 0.0), self._timed.copy())
        for step, reading in running.items():
            if reading.measured and (reading.spent >= _SETTLED_SECONDS or not self._alike):
                seconds, amount = timed[step.kind]
                timed[step.kind] = (seconds + reading.total, amount + step.amount)
        return {kind: seconds / amount for kind, (seconds, amount) in timed.items()}


def counted(items: Sequence[T]) -> Iterator[T]:
    """The items of a loop whose turns take about as long as each other, and may have progress inside."""
    if len(items) < 2 or not is_followed():
        yield from items
        return
    work = Work({"": len(items)})
    for item in items:
        with work.step():
            yield item


class Gauge:
    """Work that keeps its own count, which `read` gives. That costs its loop nothing."""

    def __init__(self, read: Callable[[], float], total: float) -> None:
        self._read = read
        self._total = total
        self._marks = [(clock(), read())]
        """The time and the count at the start, at the first change seen, and at the last."""
        _hang(self)

    def left(self) -> Estimate | None:
        """None before the count has moved, and when all is done."""
        now = clock()
        count = self._read()
        if count > self._marks[-1][1]:
            self._marks[2:] = []
            self._marks.append((now, count))
        if len(self._marks) < 2 or count >= self._total:
            return None
        # Setting up is no part of the pace, so the start counts only until there are two later marks.
        (first_time, first_count), (last_time, last_count) = self._marks[-2:]
        if len(self._marks) == 2 and now - last_time < _SETTLED_SECONDS:
            return None
        pace = (last_time - first_time) / (last_count - first_count)
        return Estimate(max(pace * (self._total - last_count) - (now - last_time), 0))
