"""What clients and servers may send, and what it costs in bits."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import IllegalActionError

#: None, a number, a numeric array, or lists, tuples and dicts (with string keys) of those.
Message = Any

BITS_PER_NUMBER = 64


def map_numbers(message: Message, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Message:
    """Return a copy of ``message`` with ``change`` applied to each number or array in it."""
    if message is None:
        return None
    if isinstance(message, dict) and all(isinstance(key, str) for key in message):
        return {key: map_numbers(value, change) for key, value in message.items()}
    if isinstance(message, list | tuple):
        items = [map_numbers(item, change) for item in message]
        return items if isinstance(message, list) else tuple(items)
    if isinstance(message, int | float | np.generic | np.ndarray):
        array = np.array(message)
        if array.dtype.kind in "biuf":
            changed = change(array)
            return changed if isinstance(message, np.ndarray) else changed.item()
    raise IllegalActionError(
        "A message may hold only numbers, numeric arrays, and lists, tuples and dicts (with "
        f"string keys) of those, so that its bits can be counted. It holds {message!r:.100}."
    )


def copy_message(message: Message) -> Message:
    """Return a copy that shares no state with ``message``."""
    return map_numbers(message, lambda array: array)


def message_bits(message: Message, real_bits: int = BITS_PER_NUMBER) -> int:
    """Count ``real_bits`` for each real number, 64 for each integer and 1 for each boolean."""
    sizes = []

    def count(array: NDArray[Any]) -> NDArray[Any]:
        sizes.append(array.size * {"f": real_bits, "b": 1}.get(array.dtype.kind, BITS_PER_NUMBER))
        return array

    map_numbers(message, count)
    return sum(sizes)
