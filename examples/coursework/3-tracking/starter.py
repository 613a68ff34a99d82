"""Assignment 3: tracking the paper's weights."""

from fedbai_agents import ComposedAgent, GeometricSchedule, Tracking


class MyWeights(Tracking):
    def weights(self, observation):
        """Return clients × arms shares, each row summing to 1."""
        access = self.problem.access
        # TODO: start from self.problem.arm_means(observation) and self.problem.leaders(...).
        return access / access.sum(axis=1, keepdims=True)


class Tracker(ComposedAgent):
    def __init__(self):
        super().__init__(GeometricSchedule(0.1), MyWeights(), "mixture")
