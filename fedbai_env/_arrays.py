"""Array types, and the decorator for compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., Any])
A = TypeVar("A", bound=NDArray[Any])


def kernel(function: F) -> F:
    """Compile ``function`` on first use, and cache the result on disk where that is possible.

    Kernels do not check bounds, so their callers check shapes. Numba renews a cached kernel when
    its own file changes, but not when the file of a kernel that it calls does. The kernels of a
    Het-TS round fill the caller's array, since returning one to Python is slow.
    """
    from numba import njit

    try:
        return cast(F, njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return cast(F, njit(error_model="numpy")(function))


def frozen(array: A) -> A:
    """Make ``array`` read-only, and return it."""
    array.flags.writeable = False
    return array
