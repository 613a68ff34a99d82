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
        if (answer := self.stopping.check(problem, observation)) is not None:
            return problem.to_action(answer.arms, Mode.STOP)
        counts, means = (values.tolist() for values in problem.reports(observation))
        if min(counts) <= math.sqrt(sum(counts) / len(counts)):  # No arm is given up.
            return problem.to_action([counts.index(min(counts))], Mode.COMMUNICATE)
        leader = means.index(max(means))

        def evidence(arm):
            return (means[leader] - means[arm]) ** 2 / (1 / counts[leader] + 1 / counts[arm])

        challenger = min((arm for arm in range(len(means)) if arm != leader), key=evidence)
        arm = leader if self.rng.random() < 0.5 else challenger
        return problem.to_action([arm], Mode.COMMUNICATE)
