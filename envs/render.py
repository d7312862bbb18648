"""Keeps what a picture of the environment needs, and shows it. Matplotlib loads on first use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.dtypes import FloatArray
from ..common.options import choose
from .episodes import Episodes

RENDER_MODES = ["rgb_array", "human"]
_SIZE = {"figsize": (10, 4.8), "dpi": 100, "layout": "constrained"}


class View:
    """Each episode of a batch, as a picture or in a window."""

    def __init__(self, episodes: Episodes, mode: str | None) -> None:
        self.mode = mode and choose(mode, RENDER_MODES, "render_mode")
        self._episodes = episodes
        self._windows: dict[int, Any] = {}
        self._actions: FloatArray | None = None
        self._rates: list[FloatArray] = []

    def clear(self) -> None:
        """Begin an episode."""
        self._actions = None
        self._rates = []

    def record(self, actions: FloatArray, rates: FloatArray) -> None:
        """Note a step's actions and rates, which have a row for each episode. In "human" mode, show it."""
        if self.mode:
            self._actions = actions.copy()
            self._rates.append(rates.copy())
        if self.mode == "human":
            for index in range(len(actions)):
                self.render(index)

    def render(self, index: int = 0) -> NDArray[np.uint8] | None:
        """An (height, width, 3) picture of one episode in "rgb_array" mode."""
        if not self.mode:
            return None
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure: Any = self._open_window(index) if self.mode == "human" else Figure(**_SIZE)  # type: ignore[arg-type]
        action = None if self._actions is None else self._actions[index]
        self._episodes.picture(figure, index, action, np.array([rates[index] for rates in self._rates]))
        if self.mode == "human":
            figure.canvas.draw()
            figure.canvas.flush_events()
            return None
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        """Close the windows, if there are any."""
        while self._windows:
            from matplotlib import pyplot

            pyplot.close(self._windows.popitem()[1])

    def _open_window(self, index: int) -> Any:
        from matplotlib import pyplot

        window: Any = self._windows.get(index)
        if window is None:
            self._windows[index] = window = pyplot.figure(**_SIZE)  # type: ignore[arg-type]
            if window.canvas.required_interactive_framework:  # There is none without a display.
                window.show()
        window.clear()
        return window
