"""Whether a proof of ours covers an agent, or only its author's word."""

from .agent import Agent, declared_guarantee, is_refereed
from .federated import FederatedAgent
from .stopping import StoppingRule


def guarantee_of(agent: Agent) -> str:
    """``"proven"`` takes a proof of ours. The word of an agent's author is only ``"claimed"``."""
    if is_refereed(agent):
        return "proven"
    claim = declared_guarantee(agent)
    rule = getattr(agent, "stopping", None)
    parts = (agent, rule) if isinstance(rule, StoppingRule) else (agent,)
    ours = all(map(_declared_by_us, parts)) and not isinstance(agent, FederatedAgent)
    return "claimed" if claim == "proven" and not ours else claim


def _declared_by_us(part: object) -> bool:
    """Whether no class of a user's, nor an object of one, says what the proof is or covers."""
    ours = ("fedbai_env", "fedbai_agents", "abc", "builtins")
    theirs = [vars(k) for k in type(part).__mro__ if k.__module__.partition(".")[0] not in ours]
    claims = {"guarantee", "assumptions", "questions"}
    return not any(claims & space.keys() for space in theirs) and not (
        theirs and "guarantee" in vars(part)
    )
