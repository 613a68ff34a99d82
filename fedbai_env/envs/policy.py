"""Judging a learned policy with the same harness."""

import zipfile
import zlib
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from .._arguments import choice
from .._arrays import Ints
from ..errors import IllegalActionError, InputError
from ..interface.agent import Agent
from ..interface.plans import Mode, Observation, integers
from ..interface.problem import Problem
from ..interface.stopping import MixtureStopping
from .features import feature_space, features
from .wrappers import decode_action


class PolicyAgent(Agent):
    """Turns a callable, or a Stable-Baselines3 model, into an ``Agent``.

    Args:
        policy: maps an observation to an action, which may be ``DiscreteActions``'s single number.
            Trials share it, so it must keep no state.
        obs_type, stopping: those of the environment that it was trained in. The defaults are those
            of ``FederatedBAILearn-v0``, and a model's own spaces override them.
        deterministic: whether a model takes its likeliest action. If not, it samples with a seed
            from the trial's generator.
    """

    assumptions = ()

    def __init__(
        self,
        policy: Any,
        obs_type: str = "features",
        stopping: str = "certified",
        deterministic: bool = True,
    ) -> None:
        if not (hasattr(policy, "predict") or callable(policy)):
            raise InputError(
                f"A policy is a callable or has a predict method, unlike {policy!r:.80}."
            )
        # A Stable-Baselines3 model's network is all that predicts, and unlike the model it pickles.
        network = getattr(policy, "policy", None)
        self._policy: Any = network if hasattr(network, "predict") else policy
        if (space := getattr(policy, "observation_space", None)) is not None:
            obs_type = "dict" if isinstance(space, spaces.Dict) else "features"
        if isinstance(space := getattr(policy, "action_space", None), spaces.MultiDiscrete):
            stopping = "certified" if space.nvec[-1] == 2 else "agent"
        self.obs_type = choice("obs_type", obs_type, ("dict", "features"))
        self.stopping = choice("stopping", stopping, ("agent", "certified"))
        self.deterministic = deterministic
        self.guarantee = "proven" if stopping == "certified" else "undeclared"
        self._rule = MixtureStopping()

    def __deepcopy__(self, memo: dict[int, Any]) -> "PolicyAgent":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def reset(self, problem: Problem, rng: np.random.Generator) -> None:
        super().reset(problem, rng)
        self._sizes = [*problem.cells.sizes.tolist(), 2 if self.stopping == "certified" else 3]
        self._rounds_checked = 0
        shape = getattr(getattr(self._policy, "observation_space", None), "shape", None)
        if shape is not None and shape != feature_space(problem).shape:
            raise InputError(
                f"The model takes {shape[0]} features, which does not fit this instance's "
                f"{problem.cells.count} cells. Evaluate it on the arm sets that it was trained on."
            )

    def act(self, observation: Observation) -> Ints:
        certified = self.stopping == "certified"
        if certified and observation["rounds"].item() > self._rounds_checked:
            self._rounds_checked = observation["rounds"].item()
            if (answer := self._rule.check(self.problem, observation)) is not None:
                return self.problem.to_action(answer.arms, Mode.STOP)
        seen = observation if self.obs_type == "dict" else features(self.problem, observation)
        action = integers("The policy's action", self._ask(seen))
        if action.size == 1:
            return decode_action(action, self._sizes)
        self.problem.check_action(action)
        if certified and action[-1] == Mode.STOP:
            raise IllegalActionError(
                "The policy chose to stop. If it was trained to, pass stopping='agent'."
            )
        return action

    def _ask(self, seen: object) -> Any:
        if not hasattr(self._policy, "predict"):
            return self._policy(seen)
        if self.deterministic:
            return self._policy.predict(seen, deterministic=True)[0]
        torch = import_module("torch")
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(self.rng.integers(2**63)))
            return self._policy.predict(seen, deterministic=False)[0]


def load_policy(path: Path, /, deterministic: bool = True) -> PolicyAgent:
    """The agent of a model that Stable-Baselines3 saved. Loading runs the code in the file."""
    try:
        with zipfile.ZipFile(path) as archive:
            saved = {"data", "policy.pth"} <= set(archive.namelist()) and not archive.testzip()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (zipfile.BadZipFile, zlib.error, RuntimeError):
        saved = False
    if not saved:
        raise InputError(
            f"{path} is not a whole Stable-Baselines3 model. Write one with model.save(path)."
        )
    if find_spec("stable_baselines3") is None:
        raise InputError(
            "a saved model needs Stable-Baselines3: pip install '.[rl]' in the fedbai-env checkout."
        )
    read = import_module("stable_baselines3.common.save_util").load_from_zip_file
    try:
        data, weights, _ = read(path, device="cpu")
    except ImportError as error:
        raise InputError(
            f"the model's network needs the module {error.name}. Install it, or add its folder "
            "to PYTHONPATH."
        ) from None
    # Only the network predicts, so it does not matter which algorithm trained it.
    options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    spaces_ = data["observation_space"], data["action_space"]
    network = data["policy_class"](*spaces_, lambda _: 0.0, **options)
    network.load_state_dict(weights["policy"])
    return PolicyAgent(network, deterministic=deterministic)
