"""Agents with one fault each."""

import os
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from fedbai_env import Agent, MixtureStopping, Problem, Round, RoundAgent, Stop


class Sound(RoundAgent):
    """The agent without a fault, from which the others differ."""

    def answer(self, observation):
        return MixtureStopping().check(self.problem, observation)

    def length(self, observation):
        return max(observation["time"].item(), self.problem.num_arms)

    def plan(self, observation):
        return self.answer(observation) or Round.from_weights(
            self.problem.access, self.length(observation)
        )


class FixedPulls(Sound):
    def answer(self, observation):
        enough = observation["time"].item() >= 10_000
        return enough and Stop(self.problem.leaders(self.problem.arm_means(observation)))


class LocalBest(Sound):
    def answer(self, observation):
        local = np.where(self.problem.access, observation["reported_means"], -np.inf)
        return super().answer(observation) and Stop(local.argmax(axis=1))


class Pooled(Sound):
    def answer(self, observation):
        counts = observation["reported_counts"]
        pooled = (counts * observation["reported_means"]).sum(axis=0) / counts.sum(axis=0).clip(1)
        return super().answer(observation | {"reported_means": pooled * self.problem.access})


class Peeking(Sound):
    """A two-sided z-test, with a union bound over the pairs but none over time."""

    def answer(self, observation):
        problem = self.problem
        means, variances = problem.arm_means(observation), problem.arm_variances(observation)
        leaders = problem.leaders(means)
        z = (means[leaders, None] - means) / np.sqrt(variances[leaders, None] + variances)
        pairs = problem.access & (np.arange(problem.num_arms) != leaders[:, None])
        threshold = -NormalDist().inv_cdf(problem.delta / (2 * pairs.sum()))
        return z[pairs].min() > threshold and Stop(leaders)


class IgnoresDelta(Sound):
    def reset(self, problem, rng):
        super().reset(Problem(problem.access, problem.sigma, delta=0.001), rng)


class IgnoresSigma(Sound):
    def reset(self, problem, rng):
        super().reset(Problem(problem.access, log_inv_delta=problem.log_inv_delta), rng)


class GlobalRandom(Sound):
    def length(self, observation):
        return super().length(observation) + np.random.randint(5)  # noqa: NPY002


class OwnGenerator(Sound):
    def length(self, observation):
        return super().length(observation) + np.random.default_rng().integers(50)


class ClassState(Sound):
    seen: ClassVar = []

    def length(self, observation):
        self.seen.append(None)
        return super().length(observation) + len(self.seen)


class ObjectState(Sound):
    def __init__(self):
        self.rounds = 0

    def length(self, observation):
        self.rounds += 1
        return super().length(observation) + self.rounds


class NeverStops(Sound):
    def answer(self, observation):
        return None


class NeverStopsStepping(Agent):
    def act(self, observation):
        return np.zeros(self.problem.num_clients + 1, dtype=int)


class Hangs(Sound):
    def plan(self, observation):
        while True:
            pass


class IgnoresAccess(Sound):
    def plan(self, observation):
        return self.answer(observation) or Round(np.ones(self.problem.access.shape, dtype=int))


class Crashes(Sound):
    """It crashes in about one trial of five."""

    def reset(self, problem, rng):
        super().reset(problem, rng)
        if rng.random() < 0.2:
            raise ZeroDivisionError("boom")


class KillsItsProcess(Sound):
    def plan(self, observation):
        os._exit(3)


class Chatty(Sound):
    def plan(self, observation):
        print("planning")
        return super().plan(observation)
