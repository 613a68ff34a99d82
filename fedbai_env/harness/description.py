"""An instance's shape, answer and hardness, as plain JSON values."""

from typing import Any

import numpy as np

from ..datasets.tables.options import Notes
from ..instances.instance import Instance
from ..theory.hardness import het_ts_weights, lower_bound, optimum, pair_times
from .agents import installed_agents, load_agent

PAPER_LAM = 0.01


def describe(instance: Instance, notes: Notes, log_inv_delta: float) -> dict[str, Any]:
    """What ``fedbai describe`` shows."""
    best, cells, arms = optimum(instance), instance.cells, instance.arm_names
    hardness = best.lower
    even = pair_times(instance, instance.access / cells.sizes[:, None])
    client, rival = np.unravel_index(even.argmax(), even.shape)
    leader = instance.best_arms[client]
    gap = instance.arm_means[leader] - instance.arm_means[rival]
    paper = pair_times(instance, het_ts_weights(instance)).max()
    return {
        "name": instance.name,
        "clients": cells.shape[0],
        "arms": cells.shape[1],
        "cells": cells.count,
        "rewards": instance.rewards,
        "sigma": instance.sigma,
        "sigma_source": notes.sigma_source,
        "dropped": notes.dropped,
        "warnings": notes.warnings,
        "best_arms": {
            name: arms[arm]
            for name, arm in zip(instance.client_names, instance.best_arms, strict=True)
        },
        "characteristic_time": hardness,
        "certified_gap": best.gap,
        "hardest_pair": {
            "client": instance.client_names[client],
            "best_arm": arms[leader],
            "rival": arms[rival],
            "gap_in_sigmas": float(gap / instance.sigma),
        },
        "het_ts_weights_over_optimal": float(paper / hardness) if np.isfinite(paper) else None,
        "uniform_weights_over_optimal": float(even.max() / hardness),
        "log_inv_delta": log_inv_delta,
        "lower_bound": lower_bound(hardness, log_inv_delta=log_inv_delta),
        "sharp_lower_bound": lower_bound(hardness, log_inv_delta=log_inv_delta, sharp=True),
        "paper_upper_bound": 2 * (1 + PAPER_LAM) * hardness * log_inv_delta,
        "predicted_steps": _predictions(instance, log_inv_delta),
    }


def _predictions(instance: Instance, log_inv_delta: float) -> dict[str, float]:
    predictions = {}
    for name in installed_agents():
        try:
            steps = load_agent(name).agent.predict(instance, log_inv_delta)
        except Exception:  # Another package's agent must not break the description.
            continue
        if steps is not None:
            predictions[name] = float(f"{steps:.2g}")
    return predictions
