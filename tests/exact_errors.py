"""Agents whose error rates can be worked out exactly or counted, and those rates."""

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm
from wrong_agents import HalvedThreshold

from fedbai_env import Instance, Round, RoundAgent, Stop, estimate_error, evaluate

_ = np.nan

#: Arm 0 is every client's best, so the answer is wrong just when another arm's estimate beats it.
SHAPES = {
    "one client": np.array([[1.0, 0.0, -0.02, -0.05]]),
    "five clients": np.array(
        [
            [1.6, 0.3, _, _],
            [0.4, -0.3, 0.2, _],
            [1.0, 0.0, -0.3, _],
            [2.0, _, 0.1, -0.5],
            [0.0, _, _, 0.2],
        ]
    ),
}
PULLS = 12  # For each client: a multiple of every client's number of arms.


class Even(RoundAgent):
    """Names the leaders after one round of even pulls."""

    def __init__(self, steps=PULLS):
        self.steps = steps

    def plan(self, observation):
        if observation["time"].item() == 0:
            return Round.from_weights(self.problem.access, self.steps)
        return Stop(self.problem.best_arms(observation))


def even_error(means, sigma, steps=PULLS):
    """The error rate after ``steps`` of even pulls, as an integral over arm 0's estimate."""
    held = ~np.isnan(means)
    variances = sigma**2 * held * held.sum(axis=1, keepdims=True) / steps
    values, spreads = np.nanmean(means, axis=0), np.sqrt(variances.sum(axis=0)) / held.sum(axis=0)
    z, step = np.linspace(-40, 10, 5001, retstep=True)
    below = norm.logcdf((values[0] + spreads[0] * z[:, None] - values[1:]) / spreads[1:])
    return step * norm.pdf(z) @ -np.expm1(below.sum(axis=1))


def with_error(shape, rate):
    """The instance of this shape on which even pulls are wrong with probability ``rate``."""
    means = SHAPES[shape]
    sigma = brentq(lambda s: even_error(means, s) / rate - 1, 0.05, 5.0)
    return Instance(means, sigma, name=shape)


class Peeking(RoundAgent):
    """Doubles its pulls of two arms until they are ``level`` standard errors apart."""

    def __init__(self, level):
        self.level = level

    def plan(self, observation):
        if time := observation["time"].item():
            values = self.problem.arm_means(observation)
            if np.ptp(values) ** 2 > self.level**2 * self.problem.arm_variances(observation).sum():
                return Stop(self.problem.leaders(values))
        return Round.from_weights(self.problem.access, max(time, 2))


def peeking_error(level, gap, clients=1):
    """Its error rate at σ = 1, by carrying the density of the statistic from round to round."""
    z, step = np.linspace(-level, level, 801, retstep=True)
    widths = np.r_[0.5, np.ones(799), 0.5] * step
    mean = gap * np.sqrt(clients / 2)
    density, error = norm.pdf(z - mean), norm.cdf(-level - mean)
    while widths @ density > 1e-6 * error:
        centres = (z + mean) / np.sqrt(2)
        error += (widths * density) @ norm.cdf((-level - centres) * np.sqrt(2))
        density = norm.pdf(z[:, None], centres, np.sqrt(0.5)) @ (widths * density)
        mean *= np.sqrt(2)
    return error


ADAPTIVE = [
    ("block-ts(lam=0.5)", [[0.1, 0]], 8000),
    ("het-ts(lam=0.5, threshold='heuristic')", [[0.1, 0, -2], [0, 0.06, _]], 8000),
    (HalvedThreshold(), [[0.5, 0, 0.2]], 4000),
]


def against_counting(agent, means, trials):
    """At δ = 0.1: the estimate, the errors in plain trials, and how far apart they are."""
    options = {"delta": 0.1, "timeout": None, "progress": False}
    estimate = estimate_error(agent, Instance(means), trials=1500, **options)
    errors = evaluate(agent, Instance(means), trials=trials, seed=1, **options).errors
    spread = np.sqrt(estimate.relative_error**2 + 1 / errors - 1 / trials)
    return estimate, errors, abs(np.log(estimate.probability * trials / errors)) / spread
