"""What the episodes of a result would have cost in a Gymnasium environment."""

import numpy as np

from .._arrays import Floats
from ..datasets.families import InstanceFamily
from ..envs.rounds import default_step_costs
from .episode import Setting, derive_seed


def step_costs_of_trials(setting: Setting, trials: int) -> Floats:
    """The price of a step that ``FederatedBAIRounds-v0`` would set in each of the first trials."""
    env = setting.make_env()
    if not isinstance(setting.source, InstanceFamily):
        return np.full(trials, default_step_costs(env.simulator)[0])
    # The environment uses its draw's rough c*, and a result keeps the exact one. So draw again.
    costs = np.empty(trials)
    for index in range(trials):
        env.reset(seed=derive_seed(setting.seed, index, "environment"))
        costs[index] = default_step_costs(env.simulator)[0]
    return costs
