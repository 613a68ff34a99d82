"""Assignment 4: an open contest on steps and rounds."""

from fedbai_agents import ComposedAgent, GeometricSchedule, UniformSampling


class Contender(ComposedAgent):
    def __init__(self):
        # TODO: improve on each of the three parts, or start afresh from RoundAgent.
        super().__init__(GeometricSchedule(0.1), UniformSampling(), "mixture")
