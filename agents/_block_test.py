"""Block-TS's test. docs/proofs.md proves that it rejects a best arm with probability at most δ.

For each client and arm there is one running bet that the arm is not the client's best. In each
block it backs a rival, chosen before the block's rewards are seen, against that arm.
"""

import math

import numpy as np

from fedbai_env import Observation, Problem, kernel

from ._arrays import Floats, Ints

# The mixing distribution over the stake θ, which is best when it equals the gap in units of σ.
# Each row is a normal distribution cut off at zero: mass, mean, deviation, and a power p. Mean and
# deviation are divided by (|S| − 1)^p, since the top gap tends to be smaller among more arms.
# Any masses that sum to 1 keep the proof.
_PRIOR = np.array(
    [
        [0.05, 0.0, 2.0, 0.0],
        [0.73, 0.7, 0.3, 0.5],
        [0.14, 0.0, 0.25, 0.5],
        [0.05, 0.0, 0.04, 0.5],
        [0.03, 0.0, 0.004, 0.5],
    ]
)

# Among three or more arms, the first block has no rival to back. This share of the risk goes to a
# test of every pair on that block alone, which settles very wide gaps at once.
_OPENING = 0.02


class BlockTest:
    """Evidence against each cell's arm being its client's best.

    Attributes:
        shortfall: for each cell, the log-evidence still needed. At or below zero, the arm is
            rejected for good.
    """

    def __init__(self, problem: Problem) -> None:
        cells = problem.cells
        self._problem = problem
        # Clients with the same arms place the same bets, so the union is over distinct arm sets.
        self._threshold = problem.log_inv_delta + math.log(len(cells.arm_sets))
        self.shortfall = np.full(cells.count, self._threshold)
        self._sums = np.zeros((cells.count, 2))
        self._counts = np.zeros(cells.shape, dtype=np.int64)
        self._means = np.zeros(cells.shape)
        self._values = np.zeros(problem.num_arms)

    def update(self, observation: Observation) -> None:
        """Settle the bets on the pulls reported since the last call."""
        problem, cells = self._problem, self._problem.cells
        counts = cells.matrix("reported_counts", observation["reported_counts"], np.int64)
        means = cells.matrix("reported_means", observation["reported_means"]) / problem.sigma
        fresh = counts - self._counts
        block = {
            "reported_counts": fresh,
            "reported_means": self._means + (means - self._means) * counts / np.maximum(fresh, 1),
        }
        _bet(
            cells.starts,
            cells.arms,
            self._values,
            not self._counts.any(),
            problem.arm_means(block),
            problem.arm_variances(block) / problem.sigma**2,
            self._threshold,
            self._sums,
            self.shortfall,
        )
        self._counts, self._means = counts.copy(), means
        self._values = problem.arm_means(observation)


@kernel
def _bet(
    starts: Ints,
    arms: Ints,
    earlier: Floats,
    first: bool,
    values: Floats,
    variances: Floats,
    threshold: float,
    sums: Floats,
    shortfall: Floats,
) -> None:
    """``values`` and ``variances`` are the block's alone; ``earlier`` estimates pick the rivals."""
    for client in range(len(starts) - 1):
        others = starts[client + 1] - starts[client] - 1
        opening = first and others > 1
        ranks = values if opening else earlier
        top, second = -1, -1
        for arm in arms[starts[client] : starts[client + 1]]:
            if variances[arm] < np.inf:
                if top < 0 or ranks[arm] > ranks[top]:
                    top, second = arm, top
                elif second < 0 or ranks[arm] > ranks[second]:
                    second = arm
        for cell in range(starts[client], starts[client + 1]):
            arm = arms[cell]
            if shortfall[cell] <= 0 or variances[arm] == np.inf or second < 0:
                continue
            rival = second if arm == top else top
            information = 1 / (variances[rival] + variances[arm])
            score = (values[rival] - values[arm]) * information
            if opening:  # This rival was picked with hindsight, so it pays for all the others.
                if log_evidence(score, information, others) > threshold + math.log(
                    others / _OPENING
                ):
                    shortfall[cell] = 0.0
                continue
            sums[cell, 0] += score
            sums[cell, 1] += information
            needed = threshold - (math.log(1 - _OPENING) if others > 1 else 0.0)
            shortfall[cell] = needed - log_evidence(sums[cell, 0], sums[cell, 1], others)


@kernel
def log_evidence(score: float, information: float, others: int) -> float:
    """log ∫ exp(θS − θ²n/2) dπ(θ), for S = ``score`` and n = ``information``; 0 if S ≤ 0.

    Where S ≤ 0 the integral is below 1, so the arm is not rejected either way.
    """
    if score <= 0:
        return 0.0
    total = 0.0
    for row in range(len(_PRIOR)):
        mass, offset = _PRIOR[row, 0], _PRIOR[row, 1] / _PRIOR[row, 2]
        deviation = _PRIOR[row, 2] / others ** _PRIOR[row, 3]
        root = math.sqrt(1 + deviation**2 * information)
        z = (deviation * score + offset) / root
        above_zero = math.erfc(-z / math.sqrt(2)) / math.erfc(-offset / math.sqrt(2))
        term = math.log(mass * above_zero / root) + (z**2 - offset**2) / 2
        total = term if row == 0 else max(total, term) + math.log1p(math.exp(-abs(total - term)))
    return total
