"""A ``Discrete`` action, for DQN-style libraries."""

import math
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from .._arguments import whole
from .._arrays import Ints
from ..errors import IllegalActionError, InputError
from ..interface.plans import integers


class DiscreteActions(
    gymnasium.ActionWrapper[Any, Any, Any], gymnasium.utils.RecordConstructorArgs
):
    """Numbers every joint action, with the mode varying fastest.

    The count is a product over the clients, so anything above ``max_actions`` is refused.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], max_actions: int = 100_000) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, max_actions=max_actions)
        super().__init__(env)
        if not isinstance(env.action_space, spaces.MultiDiscrete):
            raise InputError(
                f"DiscreteActions needs MultiDiscrete actions, not {env.action_space}."
            )
        self._sizes: list[int] = env.action_space.nvec.tolist()
        count = math.prod(self._sizes)
        if count > whole("max_actions", max_actions):
            raise InputError(
                f"One Discrete action would need about 10^{math.log10(count):.1f} values, too many "
                f"for max_actions={max_actions:,}. Use an algorithm that takes MultiDiscrete "
                "actions, such as PPO, or an instance with fewer clients."
            )
        self.action_space = spaces.Discrete(count)

    def action(self, action: Any) -> Ints:
        """The joint action with this number."""
        return decode_action(action, self._sizes)


def decode_action(action: Any, sizes: list[int]) -> Ints:
    """Turn the number of a joint action into its entries, whose ranges are ``sizes``."""
    number = integers("A Discrete action", action)
    count = math.prod(sizes)
    if number.size != 1 or not 0 <= number.item() < count:
        raise IllegalActionError(
            f"A Discrete action is one number from 0 to {count - 1}, not {action!r}."
        )
    rest, entries = number.item(), []
    for size in reversed(sizes):
        rest, entry = divmod(rest, size)
        entries.append(entry)
    return np.array(entries[::-1], dtype=np.int64)
