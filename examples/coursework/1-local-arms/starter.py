"""Assignment 1: why local best arms mislead."""

import numpy as np

from fedbai_env import MixtureStopping, Round, RoundAgent, Stop


class Clinics(RoundAgent):
    def values(self, observation):
        """Return what each client should rank the arms by: K numbers, or clients × arms."""
        # TODO: these are each client's own means. Return the arms' values instead.
        return observation["reported_means"]

    def plan(self, observation):
        access = self.problem.access
        if MixtureStopping().check(self.problem, observation) is None:
            return Round.from_weights(access, max(observation["time"].item(), access.shape[1]))
        return Stop(np.where(access, self.values(observation), -np.inf).argmax(axis=1))
