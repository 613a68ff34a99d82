"""A first agent. Run it with: fedbai run --agent examples/my_agent.py"""

from fedbai_env import MixtureStopping, Round, RoundAgent


class Doubling(RoundAgent):
    """Pulls every arm equally often, and doubles the time at each round."""

    def plan(self, observation):
        # A proven stopping rule: it returns Stop(arms) once the reports are conclusive.
        answer = MixtureStopping().check(self.problem, observation)
        if answer is not None:
            return answer

        # problem.access is clients × arms, and true where the client holds the arm.
        length = max(observation["time"].item(), self.problem.num_arms)
        return Round.from_weights(self.problem.access, length)
