"""W-CPE-BAI, from Réda, Vakili and Kaufmann, "Near-Optimal Collaborative Learning in Bandits"
(2022)."""

import numpy as np

from fedbai_env import Observation, Problem, Round, RoundAgent, Stop
from fedbai_env.theory import mixture_constant

from ._common import GUARANTEES, Floats, lookup


class WCPEBAI(RoundAgent):
    """For clients that all hold every arm: phased elimination that aims at the fewest pulls.

    This is W-CPE-BAI, from Réda, Vakili and Kaufmann, "Near-Optimal Collaborative Learning in
    Bandits" (2022). Each phase is one round, in which clients may idle. It makes the fewest pulls
    that can resolve a gap of a certain size, and that size starts at σ and halves from phase to
    phase. It declines a problem in which some client lacks an arm, or σ is unknown. Its name is
    ``"w-cpe-bai"``.

    Args:
        threshold: ``"mixture"``, which is proven δ-PAC, or ``"heuristic"`` for the threshold
            2 log((1 + log N) / δ) of that paper's experiments, where N is an arm's total pulls.

    Raises:
        InputError: If ``threshold`` is neither of those.
    """

    revision = 1
    assumptions = ()
    questions = ("local_weight", "client_weights")

    def __init__(self, threshold: str = "mixture") -> None:
        lookup("threshold", threshold, GUARANTEES)
        self.threshold = threshold

    @property
    def guarantee(self) -> str:  # type: ignore[override]
        """``"proven"`` with the mixture threshold, and otherwise ``"heuristic"``."""
        return GUARANTEES[self.threshold]

    def proof_holder(self) -> object:
        return self

    def supports(self, problem: Problem) -> bool:
        equal_arm_sets = problem.cells.count == problem.num_clients * problem.num_arms
        return super().supports(problem) and equal_arm_sets

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        self._live = np.ones(problem.cells.shape, dtype=bool)
        self._proxy_gaps = np.ones(problem.cells.shape)

    def plan(self, observation: Observation) -> Round | Stop:
        problem, shape = self.problem, self.problem.cells.shape
        counts = problem.per_cell(observation, "counts").reshape(shape).astype(np.float64)
        lost = (problem.reports(observation)[0].reshape(shape) < counts).any(axis=1)
        if lost.any():  # The paper loses no report. One more pull makes a client send it again.
            return Round(np.outer(lost, np.arange(problem.num_arms) == 0))

        wanted = counts
        while (wanted == counts).all():  # A phase that needs no pulls takes no round.
            if counts.any():
                self._eliminate(observation, counts)
            if (self._live.sum(axis=1) == 1).all():
                return Stop(self._live.argmax(axis=1))
            wanted = self._wanted_counts(counts)
        return Round(wanted - counts)

    def _beta(self, counts: Floats) -> Floats:
        """The threshold of each arm."""
        (clients, arms), level = counts.shape, self.problem.log_inv_delta
        if self.threshold == "heuristic":
            return np.asarray(2 * (level + np.log1p(np.log(counts.sum(axis=0)))))
        offset = clients * mixture_constant((level + np.log(arms * clients)) / clients)
        return np.asarray(2 * (offset + 2 * np.log(4 + np.log(counts)).sum(axis=0)))

    def _eliminate(self, observation: Observation, counts: Floats) -> None:
        """Drop the arms that are surely beaten, and halve the proxy gaps that are still open."""
        values, variances = np.reshape(self.problem.estimates(observation), (2, *counts.shape))
        widths = np.sqrt(self._beta(counts) * variances)
        best_lower = np.where(self._live, values - widths, -np.inf).max(axis=1, keepdims=True)
        self._live &= values + widths >= best_lower
        unsettled = self._live.sum(axis=1, keepdims=True) > 1
        self._proxy_gaps[self._live & unsettled] /= 2

    def _wanted_counts(self, counts: Floats) -> Floats:
        """The least counts, one or more, that reach t × β for each arm that is live anywhere."""
        allocation = self._allocation() * self._live.any(axis=0)
        wanted = np.maximum(counts, 1)
        while (wanted < (needed := allocation * self._beta(wanted))).any():  # β grows with them.
            wanted = np.maximum(wanted, np.ceil(needed))
        return wanted

    def _allocation(self) -> Floats:
        """For each arm, the least total t that makes every client's variance at most its proxy².

        Client m's variance is Σ_n shared_n / t_n + own_m / t_m. For any prices on the clients'
        limits, t ∝ √load is best, and the prices of limits that are exceeded rise.
        """
        question, shape = self.problem.question, self.problem.cells.shape
        alpha, noise = question.local_weight, question.noise.reshape(shape)
        say = (1 - alpha) * question.weights.reshape(shape) / question.totals
        shared, own = noise * say**2, noise * (alpha**2 + 2 * alpha * say)
        limits = self._proxy_gaps**2
        prices = limits.min(axis=0) / limits
        for _ in range(1000):
            prices /= prices.sum(axis=0)
            loads = shared * (prices / limits).sum(axis=0) + own * prices / limits
            allocation = np.sqrt(loads) * np.sqrt(loads).sum(axis=0)
            excess = ((shared / allocation).sum(axis=0) + own / allocation) / limits
            if excess.max() < 1.001:  # Then the total is within 0.1% of the least.
                break
            prices = np.maximum(prices * excess, 1e-100)
        return np.asarray(allocation * excess.max(axis=0))
