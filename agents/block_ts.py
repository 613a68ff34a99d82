"""Block-TS: track the exact allocation, and test with bets on whole rounds."""

import math

import numpy as np

from fedbai_env import Instance, Observation, Problem, Round, RoundAgent, Stop, kernel, positive
from fedbai_env.theory import ExactAllocation, characteristic_time

from ._arrays import Bools, Floats, Ints
from ._block_test import BlockTest

_DOUBT = 3.0  # Plans take a squared gap to be its estimate plus this many times its variance.


class BlockTS(RoundAgent):
    """Block Track-and-Stop: δ-PAC, with a threshold that does not grow with the number of cells.

    Only ``BlockTest`` carries the proof. The plan may use anything from earlier rounds.

    Args:
        lam: a round lasts about λ times the time so far, or the time predicted to remain if that
            is longer. A larger λ trades steps for rounds.
    """

    revision = 1
    guarantee = "proven"
    assumptions = ()

    def __init__(self, lam: float = 0.05) -> None:
        self.lam = positive("lam", lam)

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        self._test = BlockTest(problem)
        self._solver = ExactAllocation(problem.cells, tolerance=0.03, max_iterations=20)
        self._owed = np.zeros(problem.cells.count)
        self._due = np.zeros(problem.cells.shape, dtype=np.int64)

    def plan(self, observation: Observation) -> Round | Stop:
        problem, cells, test = self.problem, self.problem.cells, self._test
        time = observation["time"].item()
        if time == 0:
            even, every = problem.access / cells.sizes[:, None], cells.holders > 0
            return self._begin(observation, even, every, int(cells.sizes.max()))
        if (observation["reported_counts"] < self._due).any():
            # A report was lost. Ask again without looking at the others, as the proof requires.
            return Round.from_weights(self._due, 1)

        test.update(observation)
        values = problem.arm_means(observation) / problem.sigma
        leaders = problem.leaders(values)
        standing = cells.dense(test.shortfall > 0)
        undecided = standing.sum(axis=1) > 1
        if not undecided.any():
            return Stop(np.where(standing.any(axis=1), standing.argmax(axis=1), leaders))

        # Each open pair costs the evidence it lacks over the rate at which it should gain it.
        standing[np.arange(len(leaders)), leaders] = False
        standing &= undecided[:, None]
        variances = problem.arm_variances(observation) / problem.sigma**2
        rates = (values[leaders, None] - values) ** 2
        rates += _DOUBT * (variances[leaders, None] + variances)
        costs = 2 * standing * cells.dense(np.maximum(test.shortfall, 1.0)) / rates
        weights = self._solver.weights_for_costs(leaders, costs)
        live = np.asarray(standing.any(axis=0))
        live[leaders[undecided]] = True
        most_live = int((problem.access & live).sum(axis=1).max())
        length = self._length(time, self._solver.lower, most_live)
        return self._begin(observation, weights, live, length)

    def broadcast_size(self) -> int | None:
        # The global vector, the list of live arms and the round's length.
        return 2 * self.problem.num_arms + 1

    def predict(self, instance: Instance, log_inv_delta: float) -> float | None:
        # The mixture costs about 3 nats, and the first two rounds pull every arm.
        evidence = log_inv_delta + math.log(len(instance.cells.arm_sets)) + 3
        return characteristic_time(instance) * evidence + 2 * int(instance.cells.sizes.max())

    def _length(self, time: int, remaining: float, most_live: int) -> int:
        """Grow by λ; faster while the end is far away, and more slowly when it is near."""
        usual = self.lam * time
        length = max(min(usual, max(remaining, usual / 4)), min(1.5 * self.lam * remaining, time))
        # Two pulls for each live arm leave room to follow the weights.
        return math.ceil(min(max(length, min(2 * most_live, remaining), most_live), 2e15))

    def _begin(self, observation: Observation, weights: Floats, live: Bools, length: int) -> Round:
        """Give each live arm one pull at every holder, and share the rest by ``weights``."""
        cells = self.problem.cells
        counts = cells.matrix("counts", observation["counts"], np.int64)
        pulls = _share(cells.starts, cells.arms, counts, weights, live, length, self._owed)
        self._due = counts + pulls
        return Round(pulls)


@kernel
def _share(
    starts: Ints, arms: Ints, counts: Ints, weights: Floats, live: Bools, length: int, owed: Floats
) -> Ints:
    """Round the weights to pulls. ``owed`` carries each cell's rounding error to later rounds."""
    pulls = np.zeros(counts.shape, dtype=np.int64)
    for client in range(len(starts) - 1):
        first, own = starts[client], arms[starts[client] : starts[client + 1]]
        left, time, wanted = length, 0, 0.0
        for arm in own:
            time += counts[client, arm]
            pulls[client, arm] = live[arm]
            left -= pulls[client, arm]
        for arm in own:
            # Rejected arms get a trickle, so that the episode ends even after a wrong rejection.
            if not live[arm] and left > 0 and counts[client, arm] < math.sqrt(time / len(own)) / 2:
                pulls[client, arm] = min(
                    int(length / math.sqrt(16 * (time + 1) * len(own))) + 1, left
                )
                left -= pulls[client, arm]
            wanted += max(weights[client, arm] * length - pulls[client, arm], 0.0)
        if left == 0:
            continue
        scale = left / wanted
        for index, arm in enumerate(own):
            share = scale * max(weights[client, arm] * length - pulls[client, arm], 0.0)
            extra = min(int(share), left)
            pulls[client, arm] += extra
            owed[first + index] += share - extra
            left -= extra
        for _ in range(left):
            index = int(np.argmax(owed[first : first + len(own)]))
            pulls[client, own[index]] += 1
            owed[first + index] -= 1
    return pulls
