"""Ctrl-C, which can land anywhere in a library's code."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType

_AGAIN_SECONDS = 0.05
"""Long enough to leave the code that could not pass the interrupt on."""


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C ends the block with `KeyboardInterrupt`, and leaves torch's gradients as they were.

    Numba and NumPy can turn the interrupt into another error, and Python drops one that lands in a `__del__`.
    """
    handler, hook = signal.getsignal(signal.SIGINT), sys.unraisablehook
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    torch = sys.modules.get("torch")
    gradients = torch is None or torch.is_grad_enabled()
    pressed = False
    repeats: list[threading.Timer] = []

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        try:
            handler(number, frame)
        except KeyboardInterrupt:
            pressed = True
            raise

    def repeat(dropped: "sys.UnraisableHookArgs") -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            repeats.append(threading.Timer(_AGAIN_SECONDS, _thread.interrupt_main))
            repeats[-1].start()
        elif not pressed:  # Objects that the interrupt left half made may fail to clean up.
            hook(dropped)

    try:
        signal.signal(signal.SIGINT, note)
        sys.unraisablehook = repeat
        yield
        if repeats:
            raise KeyboardInterrupt
    except Exception:
        if pressed:
            raise KeyboardInterrupt from None
        raise
    finally:
        for timer in repeats:
            timer.cancel()
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook = hook
        if pressed and (torch := sys.modules.get("torch")):
            torch.set_grad_enabled(gradients)
