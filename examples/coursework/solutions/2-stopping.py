"""Solution 2: give each of the true best arms' pairs the risk δ / (pairs · r(r + 1)) at round r.

A wrong answer needs some arm to beat a true best arm by more than the threshold at some round. The
counts are fixed in advance, so each such event has at most that risk, and the risks sum to δ.

The number of pairs is not needed, because all the pairs must pass at one look. Scale the estimates
to unit variance, and let x be the threshold. The estimates that give one wrong answer form a convex
set, at least x inside the cone where that answer leads. The true values are outside that cone.
Moving the set by x toward them keeps it in the cone, and multiplies its probability by at least
exp(x²/2). The cones do not overlap, so all wrong answers together have at most exp(−x²/2).
"""

import numpy as np

from fedbai_env import Round, RoundAgent, Stop


class Peeker(RoundAgent):
    def threshold(self, rounds, pairs):
        """The z that all the pairs must exceed, at the look after this many rounds."""
        return np.sqrt(2 * (self.problem.log_inv_delta + np.log(pairs * rounds * (rounds + 1))))

    def plan(self, observation):
        problem, rounds = self.problem, observation["rounds"].item()
        if rounds > 0:
            means, variances = problem.arm_means(observation), problem.arm_variances(observation)
            leaders = problem.leaders(means)
            z = (means[leaders, None] - means) / np.sqrt(variances[leaders, None] + variances)
            pairs = problem.access & (np.arange(problem.num_arms) != leaders[:, None])
            if z[pairs].min() > self.threshold(rounds, pairs.sum()):
                return Stop(leaders)
        length = max(observation["time"].item(), problem.num_arms)
        return Round.from_weights(problem.access, length)
