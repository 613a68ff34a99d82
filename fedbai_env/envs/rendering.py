"""Text and pictures of an episode: the pulls so far, and the server's view. Never the truth."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints
from .._text import shorten
from ..datasets.families import base_of
from ..instances.instance import Instance
from ..interface.plans import Observation
from .simulator import Simulator

_MOST_LABELS = 12


def render(mode: str, simulator: Simulator, row: int, marked: Ints | None) -> Any:
    """Render episode ``row``. ``marked`` is each client's latest pull, if there is one to show."""
    simulator.cells.need_dense("The rendering", "Follow an episode with fedbai trace instead.")
    view, base = simulator.view(row), base_of(simulator.rules.source)
    view["reported_means"] = base.own_sign(view["reported_means"])
    problem = simulator.rules.problem
    known = np.isfinite(problem.arm_variances(view))
    estimates = np.where(known, problem.arm_means(view), np.nan)
    title = f"time {view['time'].item():,}, rounds {view['rounds'].item():,}"
    if mode == "ansi":
        return _text(base, view, estimates, marked, title)
    return _picture(base, view, estimates, marked, title)


def _text(
    base: Instance, view: Observation, estimates: Floats, marked: Ints | None, title: str
) -> str:
    def entry(client: int, arm: int) -> str:
        if not base.access[client, arm]:
            return "."
        star = "*" if marked is not None and marked[client] == arm else ""
        seen = view["reported_counts"][client, arm] > 0
        mean = f"{view['reported_means'][client, arm]:.4g}" if seen else "?"
        return f"{star}{view['counts'][client, arm]} ({mean})"

    rows = [["", *(shorten(name, 16) for name in base.arm_names)]]
    for client, name in enumerate(base.client_names):
        rows.append([shorten(name, 16), *(entry(client, arm) for arm in range(len(estimates)))])
    rows.append(["server", *("?" if np.isnan(value) else f"{value:.4g}" for value in estimates)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    legend = "pulls (reported mean)" + ("" if marked is None else ", * marks the latest pull")
    return "\n".join([f"{title}; {legend}", *lines]) + "\n"


def _picture(
    base: Instance, view: Observation, estimates: Floats, marked: Ints | None, title: str
) -> NDArray[np.uint8]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.6, 4.0), dpi=100, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    figure.suptitle(title)
    pulls = np.where(base.access, view["counts"], np.nan)
    reports = np.where(view["reported_counts"] > 0, view["reported_means"], np.nan)
    pulls_heading = "Pulls" if marked is None else "Pulls (framed: the latest)"
    panels = (
        (pulls_heading, pulls, base.client_names, 0),
        ("Reported means", np.vstack([reports, estimates]), (*base.client_names, "server"), None),
    )
    for axes, (heading, values, names, low) in zip(figure.subplots(1, 2), panels, strict=True):
        image = axes.imshow(np.ma.masked_invalid(values), cmap="cividis", vmin=low, aspect="auto")
        axes.set_title(heading)
        for axis, labels in ((axes.xaxis, base.arm_names), (axes.yaxis, names)):
            ticks = range(len(labels) - 1, -1, -(len(labels) // _MOST_LABELS + 1))
            axis.set_ticks(ticks, [shorten(labels[i], 8) for i in ticks], parse_math=False)
        if max(values.shape) > _MOST_LABELS:
            axes.tick_params(axis="x", rotation=90)
            figure.colorbar(image)
            continue
        for client, arm in np.argwhere(~np.isnan(values)):
            value = values[client, arm]
            colour = "black" if image.norm(value) > 0.5 else "white"
            axes.text(arm, client, f"{value:.4g}", ha="center", va="center", color=colour, size=9)
    if marked is not None:
        for client, arm in enumerate(marked):
            figure.axes[0].bar(arm, 0.9, 0.9, client - 0.45, fill=False, ec="#D55E00", lw=2.5)
    figure.axes[0].set(xlim=(-0.5, len(estimates) - 0.5), ylim=(len(pulls) - 0.5, -0.5))
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba(), dtype=np.uint8)[..., :3].copy()  # type: ignore[no-untyped-call]
