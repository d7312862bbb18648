"""Agents of a user's own, for `package.module:factory`."""

import multiprocessing
import os
import time
import warnings
from pathlib import Path

import numpy as np


class Constant:
    def __init__(self, env, seed=0, level=1.0):
        self._action = np.ones(env.action_space.shape)
        self._action[0] = level

    def predict(self, observation, deterministic=True):
        print("an agent's own output")
        return np.tile(self._action, (len(observation), 1)), None


class Raising(Constant):
    def predict(self, observation, deterministic=True):
        raise ZeroDivisionError("on purpose")


class Warns(Constant):
    """Warns, and `then` goes on, raises, or ends its process."""

    def __init__(self, env, seed=0, then="go"):
        super().__init__(env)
        self._then = then

    def predict(self, observation, deterministic=True):
        warnings.warn(f"about to {self._then}", stacklevel=1)
        if self._then == "raise":
            raise TwoPartError("on", "purpose")
        if self._then == "die":
            os._exit(9)
        return super().predict(observation)


class TwoPartError(Exception):
    """Can be pickled, but not unpickled."""

    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


class Holding(Constant):
    """Holds a semaphore, makes the file `holding`, and waits to be killed."""

    def predict(self, observation, deterministic=True):
        with multiprocessing.get_context("spawn").Lock():
            Path("holding").touch()
            time.sleep(120)


class Filling(Constant):
    """Once another job is `Holding`, writes more than its process may."""

    def predict(self, observation, deterministic=True):
        import resource

        deadline = time.monotonic() + 120
        while not Path("holding").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        return super().predict(observation)


class Dying(Constant):
    """Ends its process, unless the file `marker` exists. It makes that file first."""

    def __init__(self, env, seed=0, marker=""):
        super().__init__(env)
        self._marker = Path(marker)

    def predict(self, observation, deterministic=True):
        if not self._marker.exists():
            self._marker.touch()
            os._exit(9)
        return super().predict(observation)


class Waiting(Dying):
    """Waits for the file `marker`."""

    def predict(self, observation, deterministic=True):
        deadline = time.monotonic() + 120
        while not self._marker.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return Constant.predict(self, observation)
