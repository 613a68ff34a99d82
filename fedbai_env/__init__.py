"""Federated best-arm identification: a Gymnasium environment and an evaluation harness.

Names are imported on first use, so that ``import fedbai_env`` only registers the environments.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .envs.registration import parallel_env, register
from .errors import AgentError, EpisodeOverError, IllegalActionError, InputError

if TYPE_CHECKING:
    from . import theory
    from .envs.channels import Channel
    from .envs.families import InstanceFamily
    from .envs.single import FederatedBAIEnv
    from .envs.wrappers import DiscreteActions
    from .harness.checks.check import CheckReport, check
    from .harness.evaluate import evaluate
    from .harness.policy import PolicyAgent
    from .harness.results import Result
    from .harness.studies.store import load_results
    from .harness.studies.sweep import sweep
    from .instances.catalogue import synthetic
    from .instances.instance import Instance
    from .instances.loading import load_instance
    from .interface.agent import Agent, RoundAgent, declared_guarantee
    from .interface.federated import Client, FederatedAgent, Server
    from .interface.plans import Mode, Observation, Round, Stop
    from .interface.problem import Problem
    from .interface.stopping import HeuristicStopping, MixtureStopping, PaperStopping, StoppingRule
    from .reporting.report import report

__version__ = "0.1.0"

__all__ = [
    "Agent",
    "AgentError",
    "Channel",
    "CheckReport",
    "Client",
    "DiscreteActions",
    "EpisodeOverError",
    "FederatedAgent",
    "FederatedBAIEnv",
    "HeuristicStopping",
    "IllegalActionError",
    "InputError",
    "Instance",
    "InstanceFamily",
    "MixtureStopping",
    "Mode",
    "Observation",
    "PaperStopping",
    "PolicyAgent",
    "Problem",
    "Result",
    "Round",
    "RoundAgent",
    "Server",
    "Stop",
    "StoppingRule",
    "check",
    "declared_guarantee",
    "evaluate",
    "load_instance",
    "load_results",
    "parallel_env",
    "report",
    "sweep",
    "synthetic",
    "theory",
]

_HOMES = {
    "envs.channels": "Channel",
    "envs.families": "InstanceFamily",
    "envs.single": "FederatedBAIEnv",
    "envs.wrappers": "DiscreteActions",
    "harness.checks.check": "CheckReport check",
    "harness.evaluate": "evaluate",
    "harness.policy": "PolicyAgent",
    "harness.results": "Result",
    "harness.studies.store": "load_results",
    "harness.studies.sweep": "sweep",
    "instances.catalogue": "synthetic",
    "instances.instance": "Instance",
    "instances.loading": "load_instance",
    "interface.agent": "Agent RoundAgent declared_guarantee",
    "interface.federated": "Client FederatedAgent Server",
    "interface.plans": "Mode Observation Round Stop",
    "interface.problem": "Problem",
    "interface.stopping": "HeuristicStopping MixtureStopping PaperStopping StoppingRule",
    "reporting.report": "report",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "theory":
            return import_module(".theory", __name__)
        for home, names in _HOMES.items():
            if name in names.split():
                value = globals()[name] = getattr(import_module(f".{home}", __name__), name)
                return value
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


register()
