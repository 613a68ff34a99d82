"""The agent ``learned``, which plays a small network that was trained by reinforcement learning.

examples/train_learned.py makes the weights, and its ``Actor`` is the same network in PyTorch.
"""

import math
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fedbai_env import Evidence, Observation, PolicyAgent, RefereedAgent

from ._common import Floats

# The layout of an observation of FederatedBAIRounds-v0.
_ARM_FEATURES, _EPISODE_FEATURES = 8, 5
_LIVE, _NEED = 0, 4


class Learned(RefereedAgent):
    """A trained network that chooses each round's weights and length, under the referee.

    The referee decides when to stop, so the agent is δ-PAC whatever the network has learned. It
    plays instances of any size, with any question. It was trained to spend few time steps and few
    rounds together, where a round costs about 1% of the steps that the instance needs. Its name is
    ``"learned"``.

    It gives each arm one weight for all clients. With a ``local_weight``, clients may need quite
    different arms, and ``BlockTS`` is then cheaper.

    Example:
        >>> from fedbai_agents import Learned
        >>> from fedbai_env import evaluate
        >>> evaluate(Learned(), "synthetic-2", trials=3).guarantee
        'proven'
    """

    revision = 1

    def begin_episode(self) -> None:
        # This shows the network what the environment showed it in training, and reads its action.
        self._player: Any = PolicyAgent(_action, obs_type="rounds")
        self._player.reset(self.problem, self.rng)

    def propose(self, observation: Observation, evidence: Evidence) -> tuple[ArrayLike, ArrayLike]:
        weights, length = self._player.propose(observation, evidence)
        return weights, length

    def broadcast_size(self) -> int | None:
        return 2 * self.problem.num_arms + 1  # The weights, the live arms and the length.


def _action(observation: NDArray[np.float32]) -> Floats:
    """The network's action: a log-weight for each arm, and then the round's log-length."""
    by_arm = observation[:-_EPISODE_FEATURES].reshape(-1, _ARM_FEATURES)
    live = by_arm[:, _LIVE].nonzero()[0]
    arms, episode = by_arm[live].astype(np.float64), observation[-_EPISODE_FEATURES:]

    # Embed each live arm, together with the numbers of the episode.
    inputs = np.empty((len(live), _ARM_FEATURES + _EPISODE_FEATURES))
    inputs[:, :_ARM_FEATURES], inputs[:, _ARM_FEATURES:] = arms, episode
    each = np.tanh(_layer("summary.embed", inputs))

    # Pool the arms twice: evenly, and by how many pulls they need.
    need = np.exp(2 * arms[:, _NEED] - 2)
    count, all_need = len(live), need.sum()
    sizes = math.log(count) / 2, math.log(all_need) / 2
    pooled = np.concatenate([each.sum(axis=0) / count, need @ each / all_need, episode, sizes])
    whole = np.tanh(_layer("summary.pool", pooled))

    # An arm's weight corrects its need, in the light of the whole. The length needs only the whole.
    mixed = np.tanh(_layer("own", each) + _layer("shared", whole))
    action = np.zeros(len(by_arm) + 1)
    weights = arms[:, _NEED] + _layer("weight", mixed)[:, 0]
    action[live] = weights + (1 - weights.max())  # Actions are clipped at 1, so that is the top.
    action[-1:] = _layer("length", np.tanh(_layer("timing", whole)))
    return action


def _layer(name: str, inputs: Floats) -> Floats:
    """Apply one of the network's linear layers."""
    matrix, bias = _weights()[name]
    outputs: Floats = inputs.dot(matrix)
    outputs += bias
    return outputs


@cache
def _weights() -> dict[str, tuple[Floats, Floats]]:
    """The matrix and the bias of each layer, by its name in the training file."""
    with (files(__package__) / "data" / "learned.npz").open("rb") as file, np.load(file) as saved:
        arrays = {name: saved[name].astype(np.float64) for name in saved}
    layers = [name.removesuffix(".bias") for name in arrays if name.endswith(".bias")]
    return {name: (arrays[f"{name}.weight"].T.copy(), arrays[f"{name}.bias"]) for name in layers}
