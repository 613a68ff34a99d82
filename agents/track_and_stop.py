"""Track-and-Stop, from Garivier and Kaufmann, "Optimal Best Arm Identification with Fixed
Confidence" (2016)."""

import math

import numpy as np

from fedbai_env import Agent, Mode, Observation, Problem, kernel
from fedbai_env.theory import mixture_constant

from ._common import GUARANTEES, Floats, Ints, lookup

_TINY = 1e-9  # Rates stay this far from 0 and 1, and means this close count as tied.


class TrackAndStop(Agent):
    """For one client: D-tracking of the optimal weights, and a likelihood-ratio test at each step.

    This is Track-and-Stop, from Garivier and Kaufmann, "Optimal Best Arm Identification with Fixed
    Confidence" (2016). It uses the Bernoulli divergence for Bernoulli rewards, and otherwise the
    Gaussian one with the largest σ. It declines a problem with several clients, or with an unknown
    σ. Its name is ``"track-and-stop"``.

    Args:
        threshold: ``"mixture"``, which is proven δ-PAC, or ``"heuristic"`` for the threshold
            log((1 + log t) / δ) of that paper's experiments, where t is the time.

    Raises:
        InputError: If ``threshold`` is neither of those.
    """

    revision = 1
    assumptions = ()
    questions = ("local_weight", "client_weights")  # With one client, they change nothing.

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
        return super().supports(problem) and problem.num_clients == 1

    def act(self, observation: Observation) -> Ints:
        problem, time = self.problem, observation["time"].item()
        counts = problem.per_cell(observation, "counts")
        reported, means = problem.reports(observation)
        if not reported.all():
            return problem.to_action([counts.argmin()], Mode.COMMUNICATE)

        bernoulli = problem.rewards == "bernoulli"
        means = (
            np.minimum(np.maximum(means, _TINY), 1 - _TINY) if bernoulli else means / problem.sigma
        )
        if _statistic(reported, means, bernoulli) > self._level(time, bernoulli):
            return problem.to_action([means.argmax()], Mode.STOP)

        arm = counts.argmin()
        if counts[arm] >= math.sqrt(time) - problem.num_arms / 2:  # No arm is starved.
            arm = (time * _optimal_weights(means, bernoulli) - counts).argmax()
        return problem.to_action([arm], Mode.COMMUNICATE)

    def _level(self, time: int, bernoulli: bool) -> float:
        """β(t, δ). docs/proofs.md proves both mixture thresholds."""
        if self.threshold == "heuristic":
            return self.problem.log_inv_delta + math.log1p(math.log(time))
        level = self.problem.log_inv_delta + math.log(self.problem.num_arms - 1)
        if bernoulli:
            return level + math.log(2 * time)
        return 2 * mixture_constant(level / 2) + 4 * math.log(4 + math.log(time / 2))


@kernel
def _divergence(x: float, y: float, bernoulli: bool) -> float:
    if bernoulli:
        return x * math.log1p((x - y) / y) + (1 - x) * math.log1p((y - x) / (1 - y))
    return (x - y) ** 2 / 2


@kernel
def _to_tie(best: float, other: float, ratio: float, bernoulli: bool) -> tuple[float, float]:
    """Two means' divergences from their likeliest tie, if the other has ``ratio`` × the pulls."""
    tie = best + (other - best) * ratio / (1 + ratio)
    return _divergence(best, tie, bernoulli), _divergence(other, tie, bernoulli)


@kernel
def _statistic(counts: Ints, means: Floats, bernoulli: bool) -> float:
    """Z: the log-likelihood ratio of the leader being best to its nearest rival being as good."""
    leader, smallest = means.argmax(), np.inf
    for arm in range(len(means)):
        if arm != leader:
            ratio = counts[arm] / counts[leader]
            down, up = _to_tie(means[leader], means[arm], ratio, bernoulli)
            smallest = min(smallest, counts[leader] * down + counts[arm] * up)
    return smallest


@kernel
def _optimal_weights(means: Floats, bernoulli: bool) -> Floats:
    """The paper's Theorem 5, with ``ratios`` for its x and ``evidence`` for its y.

    Each rival gets the ratio of pulls to the leader's at which it yields the same evidence. The
    best amount is where the rivals' down / up sum to 1, and bisection finds it.
    """
    best = means.max()
    leaders = means > best - _TINY
    if leaders.sum() > 1:
        return np.asarray(leaders / leaders.sum())
    rivals = np.flatnonzero(~leaders)
    low, high = 0.0, _divergence(best, means[rivals].max(), bernoulli)
    low_ratios = leaders.astype(np.float64)
    for _ in range(16):
        evidence, ratios, total = (low + high) / 2, low_ratios.copy(), 0.0
        for arm in rivals:
            for _ in range(100):  # Newton's method, which rises to the root of a concave function.
                down, up = _to_tie(best, means[arm], ratios[arm], bernoulli)
                missing = evidence - down - ratios[arm] * up
                if missing < 1e-6 * evidence:
                    break
                ratios[arm] += missing / up
            total += down / up
        if total < 1:
            low, low_ratios = evidence, ratios
        else:
            high = evidence
    return np.asarray(low_ratios / low_ratios.sum())
