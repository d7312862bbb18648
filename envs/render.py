"""Keeps what a picture of the environment needs, and shows it. Matplotlib loads on first use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.dtypes import FloatArray
from ..common.options import choose
from .episodes import Columns, Episodes
from .film import Film

RENDER_MODES = ["rgb_array", "human"]
_DPI = 100
_SIZE = {"figsize": (10, 4.8), "dpi": _DPI, "layout": "constrained"}


class View:
    """Each episode of a batch, as a picture or in a window."""

    def __init__(self, episodes: Episodes, mode: str | None) -> None:
        self.mode = mode and choose(mode, RENDER_MODES, "render_mode")
        self._episodes = episodes
        self._windows: dict[int, Any] = {}
        self._actions: FloatArray | None = None
        self._rates: list[FloatArray] = []
        self._film: Film | None = None

    def clear(self) -> None:
        """Begin an episode."""
        self._actions = None
        self._rates = []
        self._film = self._episodes.film() if self.mode else None

    def record(self, actions: FloatArray, info: Columns) -> None:
        """Note a step's actions and `info`, which have a row for each episode. In "human" mode, show it."""
        if self._film:
            self._film.record(info)
        elif self.mode:
            self._actions = actions.copy()
            self._rates.append(info["rates"].copy())
        if self.mode == "human":
            for index in range(len(actions)):
                self.render(index)

    def render(self, index: int = 0) -> NDArray[np.uint8] | None:
        """An (height, width, 3) picture of one episode in "rgb_array" mode."""
        if not self.mode:
            return None
        if self.mode == "human":
            self._show(index)
            return None
        if self._film:
            return self._film.image(index)
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(**_SIZE)  # type: ignore[arg-type]
        self._draw(figure, index)
        canvas: Any = FigureCanvasAgg(figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        """Close the windows, if there are any."""
        while self._windows:
            from matplotlib import pyplot

            pyplot.close(self._windows.popitem()[1])

    def _draw(self, figure: Any, index: int) -> None:
        action = None if self._actions is None else self._actions[index]
        self._episodes.picture(figure, index, action, np.array([rates[index] for rates in self._rates]))

    def _show(self, index: int) -> None:
        if self._film:
            image = self._film.image(index)
            inches = np.divide(image.shape[1::-1], _DPI)
            window = self._window(index, {"figsize": inches, "dpi": _DPI})
            if not window.axes or not window.axes[0].images:
                window.clear()
                window.add_axes((0, 0, 1, 1)).set_axis_off()
                window.axes[0].imshow(image, interpolation="none")
            window.axes[0].images[0].set_data(image)
        else:
            window = self._window(index, _SIZE)
            window.clear()
            self._draw(window, index)
        window.canvas.draw()
        window.canvas.flush_events()

    def _window(self, index: int, size: Mapping[str, Any]) -> Any:
        from matplotlib import pyplot

        window: Any = self._windows.get(index)
        if window is None:
            self._windows[index] = window = pyplot.figure(**size)
            if window.canvas.required_interactive_framework:  # There is none without a display.
                window.show()
        return window
