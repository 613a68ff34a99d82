"""A top-two sampler for many clients."""

import math

import numpy as np

from fedbai_env import Instance, MixtureStopping, Observation, Round, RoundAgent, Stop, kernel
from fedbai_env.theory import optimal_weights, predicted_time

from ._arrays import Floats, Ints


class TopTwo(RoundAgent):
    """An adaptation of top-two sampling that communicates at every step.

    Top-two samplers are for one client. Here each client takes, of the pairs (some client's leader,
    another of that client's arms) in which it holds an arm, the one furthest from the mixture
    threshold. It pulls the side whose variance that lowers most.
    """

    revision = 1
    guarantee = "proven"
    assumptions = ()
    _stopping = MixtureStopping()

    def plan(self, observation: Observation) -> Round | Stop:
        problem, cells = self.problem, self.problem.cells
        if (answer := self._stopping.check(problem, observation)) is not None:
            return answer
        return Round(
            _pulls(
                cells.starts,
                cells.arms,
                cells.holders,
                problem.leaders(problem.arm_means(observation)),
                self._stopping.margins(problem, observation),
                cells.matrix("counts", observation["counts"], np.int64),
            )
        )

    def broadcast_size(self) -> int | None:
        return self.problem.num_clients

    def predict(self, instance: Instance, log_inv_delta: float) -> float | None:
        return predicted_time(
            instance, optimal_weights(instance), "mixture", log_inv_delta=log_inv_delta
        )


@kernel
def _pulls(
    starts: Ints, arms: Ints, holders: Ints, leaders: Ints, margins: Floats, counts: Ints
) -> Ints:
    closest = np.full(len(holders), np.inf)  # Each arm's smallest margin in any pair.
    for client, leader in enumerate(leaders):
        for arm in arms[starts[client] : starts[client + 1]]:
            if arm != leader:
                closest[arm] = min(closest[arm], margins[client, arm])
                closest[leader] = min(closest[leader], margins[client, arm])
    pulls = np.zeros(counts.shape, dtype=np.int64)
    for client in range(len(leaders)):
        own = arms[starts[client] : starts[client + 1]]
        time, rarest, chosen = 0, own[0], own[0]
        for arm in own:
            time += counts[client, arm]
            if counts[client, arm] < counts[client, rarest]:
                rarest = arm
            if (closest[arm], counts[client, arm] * holders[arm]) < (
                closest[chosen],
                counts[client, chosen] * holders[chosen],
            ):
                chosen = arm
        # Forced exploration, as in Het-TS, so that an unlucky start cannot hide an arm for ever.
        starved = counts[client, rarest] < math.sqrt(time / len(own))
        pulls[client, rarest if starved else chosen] = 1
    return pulls
