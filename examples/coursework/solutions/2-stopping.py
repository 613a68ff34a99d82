"""Solution 2: give each of the true best arms' pairs the risk δ / (pairs · r(r + 1)) at round r.

A wrong answer needs some arm to beat a true best arm by more than the threshold at some round. The
counts are fixed in advance, so each such event has at most that risk, and the risks sum to δ.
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
