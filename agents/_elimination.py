"""What the two elimination baselines share."""

from abc import abstractmethod

import numpy as np

from fedbai_env import Instance, MixtureStopping, Observation, Round, RoundAgent, Stop
from fedbai_env.theory import optimal_weights, predicted_time

from ._arrays import Bools, Ints


class EliminationAgent(RoundAgent):
    """Plans around the pairs (leader, another arm) that the mixture rule has not settled.

    A pair is set aside only while it clears its threshold, so the agent stops exactly when
    ``MixtureStopping`` does, and has its guarantee.
    """

    guarantee = "proven"
    assumptions = ()
    _stopping = MixtureStopping()

    def plan(self, observation: Observation) -> Round | Stop:
        problem = self.problem
        if (answer := self._stopping.check(problem, observation)) is not None:
            return answer
        leaders = problem.leaders(problem.arm_means(observation))
        unsettled = problem.access & (self._stopping.margins(problem, observation) <= 1)
        unsettled[np.arange(len(leaders)), leaders] = False
        return self.explore(observation, leaders, unsettled)

    @abstractmethod
    def explore(self, observation: Observation, leaders: Ints, unsettled: Bools) -> Round:
        """Plan a round. ``unsettled`` is M × K: arms that their client's leader must yet beat."""

    def predict(self, instance: Instance, log_inv_delta: float) -> float | None:
        # Rounds that double or quadruple overshoot by about this much.
        return 1.8 * predicted_time(
            instance, optimal_weights(instance), "mixture", log_inv_delta=log_inv_delta
        )
