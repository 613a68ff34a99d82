"""Putting a baseline's own weights under the referee."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from fedbai_env import Evidence, Observation, RefereedAgent

Proposal = tuple[ArrayLike, float]
Proposer = Callable[[Observation, Evidence], Proposal]


class Relay(RefereedAgent):
    """Proposes whatever ``rule`` does. A baseline with ``threshold="block"`` hands it ``plan``."""

    def __init__(self, rule: Proposer) -> None:
        self._rule = rule

    def propose(self, observation: Observation, evidence: Evidence) -> Proposal:
        return self._rule(observation, evidence)
