"""Rough stopping times from the formulas alone, for planning a run."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import choice, confidence
from ..instances.instance import Instance
from .hardness import pair_times
from .thresholds import arm_penalties, f_inverse, mixture_offsets


def predicted_time(
    instance: Instance,
    weights: ArrayLike,
    threshold: str,
    delta: float | None = None,
    *,
    log_inv_delta: float | None = None,
) -> float:
    """When noiseless pulls by ``weights`` would clear a threshold, with forced exploration.

    ``threshold`` is ``"paper"``, ``"mixture"`` or ``"heuristic"``.
    """
    choice("threshold", threshold, ("paper", "mixture", "heuristic"))
    cells, level = instance.cells, confidence(delta, log_inv_delta)
    shares, best = cells.matrix("weights", weights), instance.best_arms[:, None]
    time = 1000.0
    for _ in range(30):
        pulled = np.maximum(shares, instance.access / np.sqrt(time * cells.sizes[:, None]))
        if threshold == "paper":
            needed = cells.count * math.log(time**2 + time) + f_inverse(
                cells.count, log_inv_delta=level
            )
        elif threshold == "heuristic":
            needed = level + math.log1p(math.log(time))
        else:
            counts = np.minimum(time * pulled, 1e18).astype(np.int64)
            penalties = arm_penalties(cells.starts, cells.arms, cells.shape[1], counts)
            offsets = mixture_offsets(cells, level)[cells.holders[best] + cells.holders]
            needed = penalties[best] + penalties + offsets
        earlier = time
        time = min(
            max(float((pair_times(instance, pulled) * needed).max()), cells.sizes.max()), 1e100
        )
        if abs(time - earlier) < 1e-3 * time:
            break
    return float(time)
