"""Assignment 2: a stopping rule, and the cost of peeking."""

from statistics import NormalDist

import numpy as np

from fedbai_env import Round, RoundAgent, Stop


class Peeker(RoundAgent):
    def threshold(self, rounds, pairs):
        """The z that all the pairs must exceed, at the look after this many rounds."""
        # TODO: this is right for one look at one pair.
        return -NormalDist().inv_cdf(self.problem.delta)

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
