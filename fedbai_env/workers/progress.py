"""Progress of a long run, on standard error."""

import sys
import time
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bars

from .._text import shorten

_QUIET_SECONDS = 1.5
_LOG_SECONDS = 10.0


class Progress:
    """A bar in a terminal or notebook, or an occasional line in a log. Short runs show nothing."""

    def __init__(self, total: int, unit: str = "trials", *, shown: bool = True) -> None:
        self._total, self._unit, self._done = total, unit, 0
        self._console = Console(stderr=True)
        self._live = self._console.is_terminal or self._console.is_jupyter
        delay = _QUIET_SECONDS if self._live else _LOG_SECONDS
        self._next = time.monotonic() + delay if shown else float("inf")
        self._bars: Bars | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bars is not None:
            self._bars.stop()

    def advance(self, count: int, label: str) -> None:
        """Count more work as done."""
        self._done += count
        if time.monotonic() < self._next:
            return
        label = shorten(label, 40)
        if not self._live:
            print(f"{self._done:,} of {self._total:,} {self._unit} ({label})", file=sys.stderr)
            self._next = time.monotonic() + _LOG_SECONDS
            return
        if self._bars is None:
            self._bars = Bars(
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                MofNCompleteColumn(),
                TextColumn(self._unit),
                TimeRemainingColumn(),
                console=self._console,
                transient=True,
            )
            self._task = self._bars.add_task(label, total=self._total, completed=self._done)
            self._bars.start()
        self._bars.update(self._task, completed=self._done, description=label)
