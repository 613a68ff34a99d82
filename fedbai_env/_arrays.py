"""Array types."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

A = TypeVar("A", bound=NDArray[Any])


def frozen(array: A) -> A:
    """Make ``array`` read-only, and return it."""
    array.setflags(False)  # type: ignore[call-arg]  # By keyword it takes three times as long.
    return array


def readonly(array: A) -> A:
    """A read-only view. Kernels are compiled again for each mix of read-only and other arrays."""
    return frozen(array.view()) if array.flags.writeable else array
