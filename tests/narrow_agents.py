"""Agents for some problems only, or with short rounds."""

from faulty_agents import FixedPulls, Sound


class OneClient(Sound):
    def supports(self, problem):
        return problem.num_clients == 1

    def reset(self, problem, rng):
        assert self.supports(problem), "it was played on a problem that it declines"
        super().reset(problem, rng)


class EqualArms(OneClient):
    def supports(self, problem):
        return problem.num_clients > 1 and problem.access.all()


class Bernoulli(OneClient):
    def supports(self, problem):
        return problem.num_clients == 1 and problem.rewards == "bernoulli"


class Picky(OneClient):
    """Declines only what looks like a probe."""

    def supports(self, problem):
        return problem.num_clients == 1 and problem.num_arms in (4, 5, 10)


class HastyBernoulli(Bernoulli, FixedPulls):
    pass


class HastyEqualArms(EqualArms, FixedPulls):
    pass


class Undeclared(Sound):
    """Is for one client, and does not say so."""

    def plan(self, observation):
        (_,) = observation["counts"]
        return super().plan(observation)


class HastyUndeclared(Undeclared, FixedPulls):
    pass


class CrashesWhenAsked(Sound):
    def supports(self, problem):
        return 1 / 0


class GoesQuiet(Sound):
    def answer(self, observation):
        return observation["time"].item() < 10**7 and super().answer(observation)
