"""An agent that shows from outside whether its process is alive."""

import threading
from pathlib import Path

from filelock import FileLock


class Locking:
    """Takes the lock `SEED.lock` in the folder, makes the file `SEED.held`, and waits to be killed."""

    def __init__(self, env, seed=0, folder=""):
        self._path = Path(folder, f"{seed}.lock")

    def predict(self, observation, deterministic=True):
        with FileLock(self._path):
            self._path.with_suffix(".held").touch()
            threading.Event().wait()
