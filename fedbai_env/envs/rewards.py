"""Reward models. Each draws the sum of many pulls at a cost bounded in their number."""

import numpy as np

from .._arrays import Floats, Ints, kernel
from ..instances.instance import Instance
from ..instances.samples import Samples


def draw_sums(instance: Instance, means: Floats, pulls: Ints, rng: np.random.Generator) -> Floats:
    """The total reward of ``pulls`` from cells with these ``means``. Both are episodes × cells."""
    if instance.rewards == "gaussian":
        return _gaussian(means, pulls, instance.sigma, rng.standard_normal(pulls.shape))
    if instance.samples is None:
        return np.asarray(rng.binomial(pulls, means), dtype=np.float64)
    return np.array([_resample(instance.samples, row, rng) for row in pulls])


@kernel
def _gaussian(means: Floats, pulls: Ints, sigma: float, noise: Floats) -> Floats:
    for row in range(noise.shape[0]):
        for cell in range(noise.shape[1]):
            count = pulls[row, cell]
            noise[row, cell] = count * means[row, cell] + sigma * np.sqrt(count) * noise[row, cell]
    return noise


def _resample(samples: Samples, pulls: Ints, rng: np.random.Generator) -> Floats:
    """Draw one by one up to a cell's number of observations, and by a multinomial beyond it."""
    few = pulls <= samples.sizes
    cells = np.repeat(np.arange(len(pulls)), pulls * few)
    drawn = samples.values[samples.starts[cells] + rng.integers(samples.sizes[cells])]
    sums = np.bincount(cells, drawn, len(pulls)).astype(np.float64)
    for cell in np.flatnonzero(~few):
        values, probabilities = samples.distributions[cell]
        sums[cell] = rng.multinomial(pulls[cell], probabilities) @ values
    return sums
