"""A wall-clock limit that also ends an agent stuck inside one decision."""

import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class TimeUp(BaseException):
    """The limit has passed. It is no ``Exception``, so an agent's own handlers let it through."""


@contextmanager
def deadline(seconds: float | None) -> Iterator[float]:
    """Raise ``TimeUp`` in the body after ``seconds``, where signals allow it.

    Elsewhere (on Windows, and off the main thread) it yields the ``time.monotonic`` value at which
    the body must give up by itself.
    """
    if seconds is None:
        yield float("inf")
        return
    if (
        not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
    ):
        yield time.monotonic() + seconds
        return

    def ring(number: int, frame: FrameType | None) -> None:
        modules = (
            caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame)
        )
        if not any(str(name).startswith("numba.") for name in modules):
            raise TimeUp
        signal.setitimer(signal.ITIMER_REAL, seconds, 1.0)  # Compiling is not the agent's time.

    start = time.monotonic()
    handler = signal.signal(signal.SIGALRM, ring)
    outer, interval = signal.setitimer(signal.ITIMER_REAL, seconds, 1.0)
    try:
        yield float("inf")
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)
        if outer > 0:  # Someone else's timer, such as a test runner's.
            left = max(outer - (time.monotonic() - start), 1e-3)
            signal.setitimer(signal.ITIMER_REAL, left, interval)
