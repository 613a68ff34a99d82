"""A picture of a live experiment's status: each client's arms, and how they stand."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import style
from .live import Status, headline

_MOST_CLIENTS, _MOST_ARMS, _COLUMNS = 12, 10, 3
_LOOKS = {
    "the answer": {"color": "#009E73", "marker": "*", "markersize": 8},
    "still in": style.look(0),
    "ruled out": {"color": "0.55", "marker": "x"},
}


def plot_status(status: Status, path: Path) -> None:
    """Write the picture as a PNG, PDF or SVG file. Of many clients, the unsettled come first."""
    clients, notes = status["clients"], [headline(status)]
    if len(clients) > _MOST_CLIENTS:
        clients = sorted(clients, key=lambda client: client["answer"] is not None)[:_MOST_CLIENTS]
        notes.append(f"These are {_MOST_CLIENTS} of them, the unsettled first.")
    most = max(len(client["arms"]) for client in clients)
    if most > _MOST_ARMS:
        notes.append(f"Each shows its best {_MOST_ARMS} arms.")
    columns = min(len(clients), _COLUMNS)
    rows = -(-len(clients) // columns)
    size = max(style.COLUMN, 2.0 * columns), rows * (0.5 + 0.16 * min(most, _MOST_ARMS)) + 0.1
    shared = all(client["leader"] for client in clients)  # An empty panel has no scale to share.
    with style.styled():
        figure = Figure(figsize=size, layout="constrained")
        for index, client in enumerate(clients):
            first = figure.axes[0] if index and shared else None
            axes = figure.add_subplot(rows, columns, index + 1, sharex=first)
            _draw(axes, client, status["minimize"])
        better = "lower" if status["minimize"] else "higher"
        key = f"Each arm's value ± 2 standard errors. {better.capitalize()} is better."
        style.heading(figure, " ".join(notes), key)
        style.legend(figure, _LOOKS)
        style.save(figure, path)


def _draw(axes: Axes, client: dict[str, Any], minimize: bool) -> None:
    style.title(axes, client["client"])
    known = [arm for arm in client["arms"] if arm["value"] is not None]
    if not known:
        style.nothing_to_draw(axes, "nothing known yet")
        return
    arms = sorted(known, key=lambda arm: arm["value"], reverse=not minimize)[:_MOST_ARMS]
    for place, arm in enumerate(arms):
        standing = "ruled out" if arm["ruled_out"] else "still in"
        look: Any = _LOOKS["the answer" if arm["arm"] == client["answer"] else standing]
        axes.errorbar(arm["value"], place, xerr=2 * arm["standard_error"], **look)
    axes.set_yticks(range(len(arms)), [style.plain(arm["arm"], 14) for arm in arms])
    axes.set_ylim(len(arms) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=4)
