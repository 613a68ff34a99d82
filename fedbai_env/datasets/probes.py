"""Instances built to expose faulty agents. ``fedbai check`` runs them, and they load by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Floats
from ..instances.instance import Instance
from .catalogue import named, ring

_ = np.nan


@dataclass(frozen=True)
class Probe:
    """``fault`` is the kind of mistake that the instance is built to show."""

    fault: str
    means: Callable[[], object]
    sigma: float = 1.0

    def instance(self, name: str) -> Instance:
        """Build the instance. Its means are given in units of σ."""
        return Instance(self.sigma * np.asarray(self.means()), self.sigma, name=name)


def _pair(gap: float) -> Floats:
    return np.array([[0.0, gap]])


def _offsets(sign: float) -> Floats:
    """Client 1 has two arms and the others five, so its pulls dominate any pooled mean."""
    values = np.array([0.5 - sign / 2, 0.5 + sign / 2, -2.0, -3.0, -4.0, -5.0])
    means = np.tile(values, (3, 1))
    means[0, 2:] = means[1, 1] = means[2, 0] = np.nan
    means[:, :2] += sign * 20 * np.array([[1, -1], [-1, 0], [0, 1]])
    return means


def _scattered(seed: int) -> Floats:
    """Uneven arm sets, clients that disagree widely, and easy gaps."""
    rng = np.random.default_rng(seed)
    held = np.array([rng.permutation(7) < size for size in (2, 3, 4, 5, 7)])
    offsets = np.where(held, rng.normal(0, 5, held.shape) + rng.normal(0, 20, (5, 1)), np.nan)
    return np.asarray(0.7 * rng.permutation(7) + offsets - np.nanmean(offsets, axis=0))


def _islands(count: int, gap: float) -> Floats:
    """Clients that share no arm, so that each is a separate chance to be wrong."""
    values = np.tile([gap, 0.0, 0.0, gap], count // 2)
    return np.where(np.arange(2 * count) // 2 == np.arange(count)[:, None], values, np.nan)


PROBES = {
    f"probe-{name}": probe
    for name, probe in {
        "two-arms": Probe("shape", partial(_pair, 1.0)),
        "ring": Probe("shape", lambda: ring([3.0, 0.0, 4.5, 1.5, 6.0], 5, 3)),
        "uneven": Probe("shape", lambda: [[0, 2, 4, 6, 8], [_, 2, _, 6, _], [0, _, 4, 6, _]]),
        "disconnected": Probe("shape", lambda: [[_, 2, _, 0, _], [0, _, 2, _, 4], [0, _, 2, _, _]]),
        "negative": Probe("shape", lambda: ring([-9.0, -5.0, -7.0], 7, 2)),
        **{f"gap-{g:g}": Probe("gap", partial(_pair, g)) for g in (0.3, 0.03, 1e-3, 1e-5)},
        "ring-gap-0.01": Probe("gap", lambda: ring([0.02, 0.0, 0.03, 0.01], 4, 3)),
        "misleading": Probe("local", lambda: named("misleading").means),
        "outvoted": Probe("local", lambda: [[1.0, 0.0], [1.0, 0.0], [0.0, 5.0]]),
        "offsets": Probe("pooling", partial(_offsets, 1.0)),
        "offsets-reversed": Probe("pooling", partial(_offsets, -1.0)),
        **{f"scattered-{seed}": Probe("pooling", partial(_scattered, seed)) for seed in (1, 2)},
        "many-arms": Probe("arms", lambda: [0.1 * (np.arange(25) == 17)]),
        "many-clients": Probe("clients", partial(_islands, 16, 0.1)),
        "many-holders": Probe("clients", lambda: np.tile([0.0, 0.05], (30, 1))),
        "large-sigma": Probe("scale", lambda: ring([0.3, 0.0, 0.6], 3, 2), sigma=1000.0),
        "small-sigma": Probe("scale", lambda: ring([0.3, 0.0, 0.6], 3, 2), sigma=0.001),
        "far-from-zero": Probe("scale", lambda: ring([0.3, 0.0, 0.6], 3, 2) + 1e6),
    }.items()
}
