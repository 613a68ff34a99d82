"""Five more agents that are not δ-PAC, by subtler mistakes. docs/checking.md says how they fare."""

import math

import numpy as np

from fedbai_agents import BlockTS
from fedbai_env import Problem, Round, RoundAgent, Stop


def at_level(problem, level):
    return Problem(problem.question, log_inv_delta=level, rewards=problem.rewards)


class _Eliminates(RoundAgent):
    """Successive elimination at doubling times, with a union bound over rounds and cells."""

    def reset(self, problem, rng):
        super().reset(problem, rng)
        self.live = problem.access.copy()

    def variances(self, observation):
        return self.problem.arm_variances(observation)

    def threshold(self, rounds):
        looks = self.problem.cells.count * rounds * (rounds + 1)
        return self.problem.log_inv_delta + math.log(looks)

    def plan(self, observation):
        problem, rounds = self.problem, observation["rounds"].item()
        if rounds:
            values, variances = problem.arm_means(observation), self.variances(observation)
            best = np.where(self.live, values, -np.inf).argmax(axis=1)[:, None]
            evidence = (values[best] - values) ** 2 / (2 * (variances[best] + variances))
            self.live &= evidence <= self.threshold(rounds)
            if (self.live.sum(axis=1) == 1).all():
                return Stop(best[:, 0])
        wanted = problem.access & self.live.any(axis=0)
        return Round.from_weights(wanted, max(observation["time"].item(), problem.num_arms))


class Screens(_Eliminates):
    """After the first round, drops arms that are 2.5 standard errors behind. The rest is sound."""

    def threshold(self, rounds):
        return 2.5**2 / 2 if rounds == 1 else super().threshold(rounds)


class PooledVariance(_Eliminates):
    """Takes an arm's variance to be σ² over all its pulls, however they are spread."""

    def variances(self, observation):
        return self.problem.sigma**2 / observation["reported_counts"].sum(axis=0)


class DeltaForEachClient(BlockTS):
    """Undoes the union bound over the clients."""

    def reset(self, problem, rng):
        level = problem.log_inv_delta - math.log(problem.question.opinions)
        super().reset(at_level(problem, max(level, 0.01)), rng)


class Gambles(BlockTS):
    """Spends δ twice: on guessing after one round, and on its test."""

    def plan(self, observation):
        if observation["rounds"].item() == 1 and self.rng.random() < self.problem.delta:
            return Stop(self.problem.best_arms(observation))
        return super().plan(observation)


class TunedDown(BlockTS):
    """Its log(1/δ) is multiplied by 0.7, since the scored instances showed no errors."""

    def reset(self, problem, rng):
        super().reset(at_level(problem, 0.7 * problem.log_inv_delta), rng)
