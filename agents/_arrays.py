"""Array types, and the decorator for compiled kernels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile ``function`` on first use, cached on disk if some cache folder is writable."""
    compiled = numba.njit(error_model="numpy")(function)
    with suppress(RuntimeError):
        compiled.enable_caching()
    return cast(F, compiled)
