"""The observations behind each cell, for instances that resample real data."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, frozen
from ..errors import InputError


class Samples:
    """``values`` lists the observations cell by cell, and ``sizes`` says how many each has."""

    def __init__(self, values: ArrayLike, sizes: ArrayLike) -> None:
        self.values: Floats = frozen(np.array(values, dtype=np.float64))
        self.sizes: Ints = frozen(np.array(sizes, dtype=np.int64))
        if (
            self.values.ndim != 1
            or self.sizes.ndim != 1
            or self.sizes.size == 0
            or self.sizes.min() < 1
            or self.sizes.sum() != self.values.size
            or not np.isfinite(self.values).all()
        ):
            raise InputError("samples must give every cell at least one finite observation.")
        self.starts: Ints = frozen(np.cumsum(self.sizes) - self.sizes)

    @property
    def means(self) -> Floats:
        """Each cell's mean."""
        return np.add.reduceat(self.values, self.starts) / self.sizes

    @cached_property
    def half_ranges(self) -> Floats:
        """Half of each cell's range: by Hoeffding's lemma, a sub-Gaussian scale for it."""
        highest = np.maximum.reduceat(self.values, self.starts)
        return np.asarray((highest - np.minimum.reduceat(self.values, self.starts)) / 2)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest observation of all."""
        return float(self.values.min()), float(self.values.max())

    @property
    def half_range(self) -> float:
        """The largest of ``half_ranges``."""
        return float(self.half_ranges.max())

    def reordered(self, order: Ints) -> "Samples":
        """The same observations, with the cells in this order."""
        places = np.repeat(np.argsort(order), self.sizes)
        return Samples(self.values[np.argsort(places, kind="stable")], self.sizes[order])

    @cached_property
    def distributions(self) -> list[tuple[Floats, Floats]]:
        """Each cell's distinct values and their probabilities."""
        tallies = (np.unique(v, return_counts=True) for v in np.split(self.values, self.starts[1:]))
        return [(values, counts / counts.sum()) for values, counts in tallies]
