"""Solution 1: average each arm's means over its holders, without weights."""

import numpy as np

from fedbai_env import MixtureStopping, Round, RoundAgent, Stop


class Clinics(RoundAgent):
    def values(self, observation):
        """Return what each client should rank the arms by: K numbers, or clients × arms."""
        return observation["reported_means"].sum(axis=0) / self.problem.access.sum(axis=0)

    def plan(self, observation):
        access = self.problem.access
        if MixtureStopping().check(self.problem, observation) is None:
            return Round.from_weights(access, max(observation["time"].item(), access.shape[1]))
        return Stop(np.where(access, self.values(observation), -np.inf).argmax(axis=1))
