"""An engine for many short rounds. Starting a process takes longer than a search's trial, so it keeps them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..running.folders import Assignment
from ..running.runner import Endings, Engine, local_worker, run_here
from ..running.worker import Worker, first_ending


@dataclass(frozen=True)
class Crew(Engine):
    """With one worker, jobs run in this process."""

    _started: list[Worker[Assignment, None]] = field(default_factory=list)

    def run(self, work: Sequence[Assignment]) -> Endings:
        if self.scheduler:
            return super().run(work)
        return run_here(work) if self.workers == 1 else self._shared(work)

    def close(self) -> None:
        """End the processes."""
        while self._started:
            self._started.pop().stop()

    def _shared(self, work: Sequence[Assignment]) -> Endings:
        waiting = list(work)
        running: dict[Worker[Assignment, None], Assignment] = {}
        while waiting or running:
            while waiting and len(running) < self.workers:
                idle = (each for each in self._started if each.alive and each not in running)
                worker = next(idle, None) or self._start()
                assignment = waiting.pop(0)
                worker.start(assignment)
                running[worker] = assignment
            worker, error = first_ending(list(running))
            assignment = running.pop(worker)
            yield assignment, error

    def _start(self) -> Worker[Assignment, None]:
        worker = Worker(local_worker, warnings.warn)
        self._started.append(worker)
        return worker
