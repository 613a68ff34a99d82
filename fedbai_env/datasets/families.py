"""Families of instances, so that a policy cannot memorise one answer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arguments import known_keys, number
from .._arrays import Floats, Ints
from .._kernels import kernel
from ..errors import InputError
from ..instances.instance import Instance
from ..theory.hardness import characteristic_time
from ..theory.solver import pair_costs, solve
from .loading import Source, load_instance

_TOLERANCE = 0.02


class InstanceFamily:
    """Gaussian instances with the arm sets and σ of ``base``, and new means at every draw.

    A draw shuffles the arm values of ``base``, moves each by up to a quarter of their mean spacing,
    and stretches the gaps to a characteristic time that is log-uniform in ``hardness``.

    Args:
        hardness: the lowest and highest c*. The default is half and twice that of ``base``.
        heterogeneity: the standard deviation, in units of σ, of a client's mean around the arm's
            value. At 0 all clients agree. The default is that of ``base``.
    """

    def __init__(
        self,
        base: Source = "synthetic-2",
        hardness: Sequence[float] | None = None,
        heterogeneity: float | None = None,
    ) -> None:
        self.base = load_instance(base)
        if self.base.rewards != "gaussian":
            raise InputError("A family draws Gaussian instances, so its base must be Gaussian too.")
        options = {"hardness": hardness, "heterogeneity": heterogeneity}
        given = "".join(f", {key}={value}" for key, value in options.items() if value is not None)
        self.name = f"family({self.base.name}{given})"
        if hardness is None:
            middle = characteristic_time(self.base)
            hardness = (float(f"{middle / 2:.3g}"), float(f"{middle * 2:.3g}"))
        if not isinstance(hardness, tuple | list) or len(hardness) != 2:
            raise InputError(f"hardness must be a pair (lowest, highest), but is {hardness!r}.")
        low = number("The lowest hardness", hardness[0], 1e-9, 1e14)
        self.hardness = (low, number("The highest hardness", hardness[1], 1.05 * low, 1e15))
        if heterogeneity is None:
            squares = np.nansum((self.base.means - self.base.arm_means) ** 2)
            freedom = max(self.base.cells.count - self.base.cells.shape[1], 1)
            heterogeneity = float(np.sqrt(squares / freedom)) / self.base.sigma
        self.heterogeneity = number("heterogeneity", heterogeneity, 0.0, 1e9)
        values = self.base.arm_means
        self._profile = (values - values.mean()) * (len(values) - 1) / np.ptp(values)
        self._centre = float(values.mean())

    def __repr__(self) -> str:
        return f"<InstanceFamily {self.name}>"

    def sample(self, rng: np.random.Generator | int | None = None) -> Instance:
        """Draw one instance."""
        return self.member(self.draw(1, np.random.default_rng(rng))[0][0])

    def member(self, cell_means: Floats) -> Instance:
        """The instance with these means, one for each cell."""
        means = np.where(self.base.access, self.base.cells.dense(cell_means), np.nan)
        return self.base.replace(means=means, name=self.name)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats, Ints]:
        """Return ``count`` rows each of cell means, arm values and best arms."""
        cells = self.base.cells
        values = self._profile[rng.random((count, len(self._profile))).argsort(axis=1)]
        values += rng.uniform(-0.25, 0.25, values.shape)
        low, high = self.hardness
        targets = high * (low * (1 + _TOLERANCE) / high) ** rng.random(count)
        means = self.heterogeneity * rng.standard_normal((count, cells.count))
        best = _stretch(
            cells.starts, cells.arms, cells.holders, cells.components, values, targets, means
        )
        sigma = self.base.sigma
        return self._centre + sigma * means, self._centre + sigma * values, best


@kernel
def _stretch(
    starts: Ints,
    arms: Ints,
    holders: Ints,
    components: Ints,
    values: Floats,
    targets: Floats,
    means: Floats,
) -> Ints:
    """Stretch ``values``, centre the offsets in ``means`` on them, and return the best arms."""
    best = np.empty((len(values), len(starts) - 1), dtype=np.int64)
    for row in range(len(values)):
        rivals, costs = pair_costs(starts, arms, values[row])
        dual = np.zeros(len(arms))
        upper = solve(starts, arms, holders, components, rivals, costs, dual, _TOLERANCE, 10**5)[2]
        for arm in range(len(holders)):
            values[row, arm] *= np.sqrt(upper / targets[row])
        offsets = np.zeros(len(holders))
        for cell, arm in enumerate(arms):
            offsets[arm] += means[row, cell] / holders[arm]
        for cell, arm in enumerate(arms):
            means[row, cell] += values[row, arm] - offsets[arm]
        for client, rival in enumerate(rivals):
            best[row, client] = rival
    return best


def as_source(
    instance: Source | InstanceFamily, family: bool | Mapping[str, Any] = False
) -> Instance | InstanceFamily:
    """Load ``instance``, and turn it into a family if ``family`` is true or a table of options."""
    if isinstance(instance, InstanceFamily):
        if isinstance(family, Mapping):
            raise InputError("The instance is already a family. Give it the family's options.")
        return instance
    if family is False:
        return load_instance(instance)
    if family is True:
        return InstanceFamily(instance)
    if not isinstance(family, Mapping):
        raise InputError(f"family must be true, false or a table of options, but is {family!r}.")
    known_keys("The family", family, ("hardness", "heterogeneity"))
    return InstanceFamily(instance, **family)


def base_of(source: Instance | InstanceFamily) -> Instance:
    """The instance that fixes the arm sets, the names and σ."""
    return source.base if isinstance(source, InstanceFamily) else source
