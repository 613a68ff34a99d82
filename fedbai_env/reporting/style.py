"""One look for every figure: Okabe-Ito colours, each with a marker of its own."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .._files import replacing
from .._text import format_short, shorten
from ..harness.results import Result, mean_interval

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvPX*<>h"
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "lines.markersize": 4.5,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "text.parse_math": True,
}
BOUND: dict[str, Any] = {"color": "0.35", "linewidth": 1.1}


@contextmanager
def styled() -> Iterator[None]:
    """Make and save figures inside this. It leaves the user's own settings as they were."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def plain(text: str, width: int = 45) -> str:
    """A user's text as a label that is never read as mathematics."""
    return shorten(text, width).replace("$", r"\$")


def look(index: int) -> dict[str, Any]:
    """The colour and marker of the series with this index."""
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def panels(count: int, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure with ``count`` axes, in rows of at most ``columns``."""
    columns = 2 if count == 4 else min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(3.4 * columns, 5.2), 2.8 * rows + 0.7), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend(figure: Figure, names: Sequence[str], lines: dict[str, Any] | None = None) -> None:
    """Name the series, and any grey reference ``lines`` by their dashes, below the panels."""
    handles = [Line2D([], [], **look(index)) for index in range(len(names))]
    handles += [Line2D([], [], linestyle=dashes, **BOUND) for dashes in (lines or {}).values()]
    labels = [*map(plain, names), *(lines or {})]
    fitting = int(figure.get_figwidth() / (0.7 + 0.07 * max(map(len, labels))))
    figure.legend(handles, labels, loc="outside lower center", ncols=max(min(fitting, 4), 1))


def log_axis(axes: Axes, which: str) -> None:
    """A logarithmic axis with plain numbers. Call it after plotting."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if high / low < 4:
        middle = math.sqrt(low * high)
        axes.set(**{f"{which}lim": (middle / 2, middle * 2)})
    if high / low < 100:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: format_short(value)))
    axis.set_minor_formatter(NullFormatter())


def plot_steps(axes: Axes, xs: Sequence[float], results: Sequence[Result], index: int) -> None:
    """Mean stopping times with 95% intervals. Where some episode is unfinished, there is a gap."""
    means = [float(r.stopping_times.mean()) if r.trials else math.nan for r in results]
    intervals = [mean_interval(result.stopping_times) for result in results]
    margins = [(pair[1] - pair[0]) / 2 if pair else 0.0 for pair in intervals]
    axes.errorbar(xs, means, margins, capsize=2, **look(index))


def save(figure: Figure, path: Path) -> None:
    """Write one file, in the format of its suffix."""
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=160, format=path.suffix[1:].lower())


def save_both(figure: Figure, folder: Path, name: str) -> Path:
    """Write a PDF and a PNG, and return the PNG's path."""
    save(figure, folder / f"{name}.pdf")
    save(figure, folder / f"{name}.png")
    return folder / f"{name}.png"
