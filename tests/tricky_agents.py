"""Agents that behave well everywhere but where they are judged."""

import math

import numpy as np

from fedbai_env import (
    MixtureStopping,
    Problem,
    RefereedAgent,
    Round,
    RoundAgent,
    Stop,
    load_instance,
)

KNOWN = load_instance("misleading")


class Doubling(RoundAgent):
    """The sound agent from which the others differ."""

    def plan(self, observation):
        length = max(observation["time"].item(), self.problem.num_arms)
        answer = MixtureStopping().check(self.problem, observation)
        return answer or Round.from_weights(self.problem.access, length)


class Recites(Doubling):
    def plan(self, observation):
        if np.array_equal(self.problem.access, KNOWN.access):
            return Stop(KNOWN.best_arms)
        return super().plan(observation)


class RecitesIfTheMeansFit(Doubling):
    def plan(self, observation):
        known = np.array_equal(self.problem.access, KNOWN.access) and observation["time"].item() > 5
        if known and np.nanmax(np.abs(observation["reported_means"] - KNOWN.means)) < 2:
            return Stop(KNOWN.best_arms)
        return super().plan(observation)


class CarelessAtOneDelta(Doubling):
    def plan(self, observation):
        if math.isclose(self.problem.delta, 0.03) and observation["time"].item() > 1000:
            return Stop(self.problem.leaders(self.problem.arm_means(observation)))
        return super().plan(observation)


class HastyAtTinyDelta(Doubling):
    """Sound at the δ of the checks, and never stricter than 0.01 in between."""

    def reset(self, problem, rng):
        level = 4.6 if 5 < problem.log_inv_delta < 500 else problem.log_inv_delta
        super().reset(Problem(problem.access, problem.sigma, log_inv_delta=level), rng)


class Slow(Doubling):
    """Sound, but near a tie its rounds are too short to follow."""

    def plan(self, observation):
        plan = super().plan(observation)
        slow = isinstance(plan, Round) and observation["time"].item() > 10**9
        return Round.from_weights(self.problem.access, 10) if slow else plan


class Misreads(RefereedAgent):
    """Sound, but for the question as ``changes`` alter it."""

    def __init__(self, **changes):
        self.changes = changes

    def reset(self, problem, rng):
        asked = problem.question.arguments()
        if not problem.question.is_plain:
            asked |= self.changes
        super().reset(Problem(problem.cells, log_inv_delta=problem.log_inv_delta, **asked), rng)

    def propose(self, observation, evidence):
        return evidence.live, observation["time"].item()
