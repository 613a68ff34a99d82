"""An agent for one client that decides at every step, as most published ones do.

It alternates between the leader and its closest challenger, and stops by a proven threshold.
Rank it with: fedbai rank examples/step_by_step.py --suite classic-v1
"""

import math

from fedbai_env import Agent, MixtureStopping, Mode


class LeaderOrChallenger(Agent):
    stopping = MixtureStopping()

    def supports(self, problem):
        return problem.num_clients == 1 and super().supports(problem)

    def act(self, observation):
        problem = self.problem
        counts, means = [values.tolist() for values in problem.reports(observation)]
        if min(counts) <= math.sqrt(sum(counts) / len(counts)):  # No arm is given up.
            return problem.to_action([counts.index(min(counts))], Mode.COMMUNICATE)
        leader = means.index(max(means))
        evidence = {
            arm: (means[leader] - mean + problem.epsilon) ** 2 / (2 / counts[leader] + 2 / count)
            for arm, (count, mean) in enumerate(zip(counts, means, strict=True))
            if arm != leader
        }
        challenger = min(evidence, key=evidence.get)
        may_stop = evidence[challenger] > problem.sigma**2 * problem.log_inv_delta  # Saves time.
        if may_stop and (answer := self.stopping.check(problem, observation)):
            return problem.to_action(answer.arms, Mode.STOP)
        arm = leader if self.rng.random() < 0.5 else challenger
        return problem.to_action([arm], Mode.COMMUNICATE)
