"""A picture of an instance: its means, its answer and its optimal weights."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..errors import InputError
from ..instances.instance import Instance
from ..theory.hardness import optimal_weights
from .style import plain, save, styled

_MOST_LABELS = 60


def plot_instance(instance: Instance, path: Path) -> None:
    """Write the picture as a PNG, PDF or SVG file."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"A plot's name must end in .png, .pdf or .svg, unlike {path}.")
    clients, arms = instance.means.shape
    size = (min(4.5 + 0.13 * arms, 12), 2 * min(1.8 + 0.13 * clients, 9))
    tables = {
        "Mean reward (★ is the client's best arm)": instance.means,
        "Optimal share of the client's pulls": optimal_weights(instance),
    }
    with styled():
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(plain(instance.name))
        for axes, (title, values) in zip(figure.subplots(2), tables.items(), strict=True):
            held = np.ma.masked_where(~instance.access, values)
            figure.colorbar(
                axes.imshow(held, cmap="cividis", aspect="auto", interpolation="nearest")
            )
            axes.set(title=title, xlabel="Arm (white: not held)", ylabel="Client")
            axes.grid(False)
            for axis, names in (
                (axes.xaxis, instance.arm_names),
                (axes.yaxis, instance.client_names),
            ):
                ticks = range(0, len(names), len(names) // _MOST_LABELS + 1)
                axis.set_ticks(ticks, [plain(names[index], 14) for index in ticks])
            axes.tick_params(axis="x", rotation=90 * (arms > 6))
        star = {"markerfacecolor": "white", "markeredgecolor": "black", "markersize": 10}
        figure.axes[0].plot(instance.best_arms, range(clients), "*", **star)  # type: ignore[arg-type]
        save(figure, path)
