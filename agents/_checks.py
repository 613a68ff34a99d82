"""Checks of the agents' arguments."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import TypeVar

from fedbai_env import InputError

T = TypeVar("T")


def positive(name: str, value: object) -> float:
    """Return ``value`` as a finite float above zero."""
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise InputError(f"{name} must be a finite number above 0, but is {value!r}.")


def lookup(name: str, value: object, options: Mapping[str, T]) -> T:
    """Return the option that ``value`` names."""
    if isinstance(value, str) and value in options:
        return options[value]
    raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, but is {value!r}.")
