"""Successive elimination, after FedElim (Reddy, Karthik and Tan, 2023)."""

import numpy as np

from fedbai_env import Evidence, Observation, Problem, Round, Stop

from ._arrays import Bools, Ints
from ._checks import lookup
from ._elimination import EliminationAgent
from ._relay import Proposal, Proposer, Relay


class SuccessiveElimination(EliminationAgent):
    """An adaptation of FedElim: even pulls of the live arms, and reports at doubling times.

    FedElim's clients all hold every arm, pull every live arm at each step, and also want their
    local best arms. Here a client pulls one arm a step, an arm is live while any client has it in
    an unsettled pair, and pairs are settled by the mixture threshold.

    Args:
        threshold: ``"mixture"``, or ``"block"`` to let the referee settle the pairs.
    """

    revision = 1
    guarantee = "proven"

    def __init__(self, threshold: str = "mixture") -> None:
        lookup("threshold", threshold, {"mixture": None, "block": None})
        self.threshold = threshold

    @property
    def refereed(self) -> bool:
        """Whether the referee stops this agent."""
        return self.threshold == "block"

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        self._relay = Relay(self._propose)
        if self.refereed:
            self._relay.reset(problem, rng)

    def plan(self, observation: Observation) -> Round | Stop:
        return self._relay.plan(observation) if self.refereed else super().plan(observation)

    def _proposer(self) -> Proposer | None:
        return self._propose if self.refereed else None

    def _propose(self, observation: Observation, evidence: Evidence) -> Proposal:
        return evidence.live, self._length(observation)

    def _explore(self, observation: Observation, leaders: Ints, unsettled: Bools) -> Round:
        cells, live = self.problem.cells, np.zeros(self.problem.num_arms, bool)
        live[cells.arms[unsettled]] = live[leaders[cells.clients[unsettled]]] = True
        wanted = live[cells.arms]
        # A client with no live arm must still pull something.
        wanted |= (np.bincount(cells.clients, wanted) == 0)[cells.clients]
        return Round.from_weights(wanted, self._length(observation), cells)

    def _length(self, observation: Observation) -> int:
        return int(max(observation["time"].item(), self.problem.cells.sizes.max()))

    def broadcast_size(self) -> int | None:
        return self.problem.num_arms
