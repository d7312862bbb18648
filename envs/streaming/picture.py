"""Each user's frames as bars in time. Pillow draws them, as a Matplotlib figure is too slow for a video."""

import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from ...common.dtypes import ComplexArray, FloatArray
from .problem import StreamingProblem
from .timeline import State, Timeline

_WIDTH, _LEFT, _RIGHT = 1008, 112, 912
_TOP, _BELOW = 84, 44
_LEAST_HEIGHT, _TALL_PLOT = 512, 900
_SMALL, _TEXT, _TITLE = 11, 13, 18
_INK, _FAINT, _GRID, _FUTURE = "#1a1a1a", "#5c5c5c", "#dddddd", "#f2f2f2"
Box = tuple[int, int, int, int]
"""The left, top, right and bottom pixels, all included."""


class Look(NamedTuple):
    """Of the frames in one state."""

    fill: str
    edge: str
    words: str


LOOKS: dict[State, Look] = {
    "filling": Look("#e69f00", "#1a1a1a", "Being sent: it fills as its data gets through"),
    "delivered": Look("#005a8f", "#005a8f", "Delivered: whole and in time"),
    "dropped": Look("#f5cfb8", "#b33c00", "Dropped: time ran out"),
}
"""The fills are mid, dark and light, and a dropped frame is crossed out, so none depends on its hue."""


class FrameBars:
    """Time runs to the right. Each user has a row, and the one whose signal starts strongest is at the top."""

    def __init__(self, problem: StreamingProblem, channel: ComplexArray) -> None:
        self._orders = np.argsort(-np.linalg.norm(channel, axis=-1), kind="stable")
        self.timelines = [Timeline(problem) for _ in channel]
        users = problem.users
        least = min(16, max(4, _TALL_PLOT // users))
        # Video codecs want sides that are multiples of 16.
        self._height = max(_LEAST_HEIGHT, 16 * math.ceil((_TOP + least * users + _BELOW) / 16))
        self._pitch = (self._height - _TOP - _BELOW) // users
        self._bottom = _TOP + self._pitch * users

    def record(self, info: Mapping[str, FloatArray]) -> None:
        """Note a step's `info`."""
        for index, timeline in enumerate(self.timelines):
            timeline.record(info["offered"][index], info["rates"][index], info["delivered"][index])

    def image(self, index: int) -> NDArray[np.uint8]:
        """The picture of one episode."""
        timeline, order = self.timelines[index], self._orders[index]
        image = Image.new("RGB", (_WIDTH, self._height), "white")
        image.paste(self._plot(timeline, order), (_LEFT, _TOP))
        draw = ImageDraw.Draw(image)
        _heading(draw, timeline)
        self._users(draw, timeline, order)
        self._time(draw, timeline)
        return np.array(image)

    def _plot(self, timeline: Timeline, order: NDArray[np.intp]) -> Image.Image:
        """The bars, in an image of their own that cuts off those at its edge."""
        pitch = self._pitch
        plot = Image.new("RGB", (_RIGHT - _LEFT, self._bottom - _TOP), "white")
        draw = ImageDraw.Draw(plot)
        draw.rectangle((_across(timeline, timeline.slot), 0, *plot.size), _FUTURE)
        for slot in _ticks(timeline):
            draw.line((_across(timeline, slot), 0, _across(timeline, slot), plot.height), _GRID)
        rows = np.argsort(order).tolist()
        thickness = min(pitch - max(1, pitch // 4), 40)
        for bar in timeline.bars:
            left, top = _across(timeline, bar.start), rows[bar.user] * pitch + (pitch - thickness) // 2
            right = max(_across(timeline, bar.end) - 3, left + 2)
            _bar(draw, (left, top, right, top + thickness - 1), bar.state, bar.sent / bar.size)
        return plot

    def _users(self, draw: ImageDraw.ImageDraw, timeline: Timeline, order: NDArray[np.intp]) -> None:
        """Who is near and who is far. Where the rows leave room, also each user's number and record."""
        top, bottom = _TOP + 10, self._bottom - 10
        if len(order) > 1:
            for y, words in ((top, "Near"), (bottom - 30, "Far")):
                _write(draw, (44, y), words, _TEXT, "mm")
            for y, words in ((top + 16, "strong"), (bottom - 14, "weak")):
                _write(draw, (44, y), words, _SMALL, "mm", _FAINT)
                _write(draw, (44, y + 13), "signal", _SMALL, "mm", _FAINT)
            draw.line((44, top + 44, 44, bottom - 48), _FAINT)
            draw.polygon((40, bottom - 54, 48, bottom - 54, 44, bottom - 45), _FAINT)
        _write(draw, (_LEFT - 8, _TOP - 10), "User", _SMALL, "rm", _FAINT)
        if self._pitch < _SMALL:
            return
        _write(draw, (_RIGHT + 20, _TOP - 10), "Delivered", _SMALL, "lm", _FAINT)
        for row, user in enumerate(order.tolist()):
            y = _TOP + row * self._pitch + self._pitch // 2
            got, lost = timeline.delivered[user], timeline.dropped[user]
            _write(draw, (_LEFT - 8, y), str(user + 1), _SMALL, "rm")
            _write(draw, (_RIGHT + 20, y), f"{got} of {got + lost}", _SMALL, "lm")

    def _time(self, draw: ImageDraw.ImageDraw, timeline: Timeline) -> None:
        bottom = self._bottom
        draw.line((_LEFT, bottom, _RIGHT, bottom), _FAINT)
        for slot in _ticks(timeline):
            x = _LEFT + _across(timeline, slot)
            draw.line((x, bottom, x, bottom + 3), _FAINT)
            _write(draw, (x, bottom + 12), f"{slot:,}", _SMALL, "mm")
        words = "Time, in slots. A bar is one frame of a user's video, from its arrival to its deadline."
        _write(draw, ((_LEFT + _RIGHT) // 2, bottom + 31), words, _TEXT, "mm")
        now = _LEFT + _across(timeline, timeline.slot)
        draw.line((now, _TOP - 3, now, bottom), _INK, 2)
        _write(draw, (now, _TOP - 10), "now", _SMALL, "lm" if now < _LEFT + 10 else "mm")


def _heading(draw: ImageDraw.ImageDraw, timeline: Timeline) -> None:
    """The counts so far, and the legend."""
    counts = f"{timeline.delivered.sum():,} delivered, {timeline.dropped.sum():,} dropped"
    _write(draw, (_LEFT, 20), f"Video frames so far: {counts}", _TITLE, "lm")
    x = _LEFT
    for state, look in LOOKS.items():
        _bar(draw, (x, 44, x + 36, 55), state, 0.6)
        _write(draw, (x + 44, 50), look.words, _TEXT, "lm")
        x += 68 + round(_font(_TEXT).getlength(look.words))


def _bar(draw: ImageDraw.ImageDraw, box: Box, state: State, share: float) -> None:
    left, top, right, bottom = box
    look = LOOKS[state]
    filled = right if state == "delivered" else left + int(min(share, 1) * (right - left))
    draw.rectangle(box, "white")
    draw.rectangle((left, top, filled, bottom), look.fill)
    draw.rectangle(box, outline=look.edge)
    if state == "dropped":
        x, y = (left + right) // 2, (top + bottom) // 2
        arm = min((right - left) // 2, (bottom - top) // 2, 8)
        for slope in (1, -1):
            draw.line((x - arm, y - slope * arm, x + arm, y + slope * arm), look.edge, 2 if arm > 3 else 1)


def _across(timeline: Timeline, slot: int) -> int:
    """The pixels from the plot's left edge to a slot's start."""
    return round((slot - timeline.first) * (_RIGHT - _LEFT) / timeline.span)


def _ticks(timeline: Timeline) -> range:
    step = _tick_step(timeline.span)
    return range(math.ceil(timeline.first / step) * step, timeline.first + timeline.span + 1, step)


@functools.cache
def _tick_step(span: int) -> int:
    first, second, *_ = MaxNLocator(12, steps=[1, 2, 5, 10], integer=True).tick_values(0, span)
    return round(second - first)


def _write(
    draw: ImageDraw.ImageDraw, at: tuple[int, int], text: str, size: int, anchor: str, colour: str = _INK
) -> None:
    mask, left, top = _lettering(text, size, anchor)
    draw.bitmap((at[0] + left, at[1] + top), mask, colour)


@functools.lru_cache(maxsize=512)
def _lettering(text: str, size: int, anchor: str) -> tuple[Image.Image, int, int]:
    """A text's mask, and its offset from the anchor. Setting the letters would take most of a picture's time."""
    left, top, right, bottom = map(round, _font(size).getbbox(text, anchor=anchor))
    mask = Image.new("L", (right - left, bottom - top))
    ImageDraw.Draw(mask).text((-left, -top), text, 255, _font(size), anchor)
    return mask, left, top


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")), size)
