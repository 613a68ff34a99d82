"""Block-TS: follow the exact allocation for the evidence still lacking, under the referee."""

import math

from numpy.typing import ArrayLike

from fedbai_env import Evidence, Instance, Observation, RefereedAgent, positive
from fedbai_env.theory import ExactAllocation, optimum, predicted_time


class BlockTS(RefereedAgent):
    """Block Track-and-Stop: δ-PAC, with a threshold that does not grow with the number of cells.

    Args:
        lam: a round lasts about λ times the time so far, or the time predicted to remain if that
            is longer. A larger λ trades steps for rounds.
        round_price: what a round costs, in time steps. With it, λ is not used, and the agent aims
            at the least steps + price × rounds.
    """

    revision = 2
    round_price: float | None = None

    def __init__(self, lam: float = 0.05, round_price: float | None = None) -> None:
        self.lam = positive("lam", lam)
        self.round_price = None if round_price is None else _price(round_price)

    def begin_episode(self) -> None:
        self._solver = ExactAllocation(self.problem.question, tolerance=0.03, max_iterations=20)

    def propose(self, observation: Observation, evidence: Evidence) -> tuple[ArrayLike, float]:
        time, price, solver = observation["time"].item(), self.round_price, self._solver
        if time == 0:
            return evidence.live, price or 0

        # Each open pair costs the evidence it lacks, over the rate at which it should gain it.
        costs = evidence.costs
        if price:  # Easy pairs get more than their share, so that they need no further round.
            costs = costs**0.7 * costs.max() ** 0.3
        noise = evidence.noise if self.problem.rewards == "bernoulli" else None
        weights = solver.cell_weights_for_costs(evidence.leaders, costs, noise)
        remaining = solver.lower

        if price is None:
            # Grow by λ; faster while the end is far away, and more slowly when it is near.
            usual, far = self.lam * time, min(1.5 * self.lam * remaining, time)
            length = max(min(usual, max(remaining, usual / 4)), far)
        else:
            length = 0.45 * (remaining + price) + math.sqrt(price * (remaining + time / 12) / 2)
        # Two pulls for each live arm leave room to follow the weights.
        return weights[:, None], max(length, min(2 * evidence.shortest, remaining))

    def broadcast_size(self) -> int | None:
        # The global vector, the list of live arms and the round's length. With a local weight,
        # the weights do not come from one vector.
        return None if self.problem.local_weight else 2 * self.problem.num_arms + 1

    def predict(self, instance: Instance, log_inv_delta: float) -> float | None:
        weights = optimum(instance, quick=True).cell_weights
        time = predicted_time(instance, weights, "block", log_inv_delta=log_inv_delta)
        return time + 2 * int(instance.cells.sizes.max())  # The first two rounds pull every arm.


def _price(value: object) -> float:
    return 0.0 if value == 0 else min(positive("round_price", value), 1e15)
