"""Successive elimination, after FedElim (Reddy, Karthik and Tan, 2023)."""

import numpy as np

from fedbai_env import Observation, Round

from ._arrays import Bools, Ints
from ._elimination import EliminationAgent


class SuccessiveElimination(EliminationAgent):
    """An adaptation of FedElim: even pulls of the live arms, and reports at doubling times.

    FedElim's clients all hold every arm, pull every live arm at each step, and also want their
    local best arms. Here a client pulls one arm a step, an arm is live while any client has it in
    an unsettled pair, and pairs are settled by the mixture threshold.
    """

    revision = 1

    def explore(self, observation: Observation, leaders: Ints, unsettled: Bools) -> Round:
        live = np.asarray(unsettled.any(axis=0))
        live[leaders[unsettled.any(axis=1)]] = True
        wanted = self.problem.access & live
        # A client with no live arm must still pull something.
        wanted = np.where(wanted.any(axis=1, keepdims=True), wanted, self.problem.access)
        length = max(observation["time"].item(), int(self.problem.cells.sizes.max()))
        return Round.from_weights(wanted, length)

    def broadcast_size(self) -> int | None:
        return self.problem.num_arms
