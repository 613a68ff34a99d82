"""What the two elimination baselines share."""

from abc import abstractmethod

import numpy as np

from fedbai_env import Instance, MixtureStopping, Observation, Round, RoundAgent, Stop
from fedbai_env.theory import optimum, predicted_time

from ._arrays import Bools, Ints


class EliminationAgent(RoundAgent):
    """Plans around the pairs (leader, another arm) that the mixture rule has not settled.

    A pair is set aside only while it clears its threshold, so the agent stops exactly when
    ``MixtureStopping`` does, and has its guarantee.
    """

    guarantee = "proven"
    assumptions = ()
    questions = MixtureStopping.questions
    threshold = "mixture"
    _stopping = MixtureStopping()

    def plan(self, observation: Observation) -> Round | Stop:
        problem, cells = self.problem, self.problem.cells
        if (answer := self._stopping.check(problem, observation)) is not None:
            return answer
        leaders = problem.best_arms(observation)
        unsettled = self._stopping.margins(problem, observation, by_cell=True) <= 1
        unsettled &= cells.arms != leaders[cells.clients]
        if type(self).explore is EliminationAgent.explore:
            return self._explore(observation, leaders, unsettled)
        return self.explore(observation, leaders, cells.dense(unsettled))

    def explore(self, observation: Observation, leaders: Ints, unsettled: Bools) -> Round:
        """Plan a round. ``unsettled`` is M × K: arms that their client's leader must yet beat."""
        by_cell = self.problem.cells.per_cell("unsettled", unsettled, np.bool_)
        return self._explore(observation, leaders, by_cell)

    @abstractmethod
    def _explore(self, observation: Observation, leaders: Ints, unsettled: Bools) -> Round:
        """``explore``, by cell."""

    def predict(self, instance: Instance, log_inv_delta: float) -> float | None:
        # Rounds that double or quadruple overshoot by about this much.
        weights = optimum(instance, quick=True).cell_weights
        return 1.8 * predicted_time(instance, weights, self.threshold, log_inv_delta=log_inv_delta)
