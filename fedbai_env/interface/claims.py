"""Whether a proof of ours covers an agent, or only its author's word."""

from .agent import DECISIONS, Agent, declared_guarantee, is_refereed
from .federated import FederatedAgent
from .stopping import StoppingRule

_OURS = ("fedbai_env", "fedbai_agents", "abc", "builtins")
_CLAIMS = {"guarantee", "assumptions", "questions"}


def guarantee_of(agent: Agent) -> str:
    """``"proven"`` takes a proof of ours. The word of an agent's author is only ``"claimed"``."""
    if is_refereed(agent):
        return "proven"
    claim = declared_guarantee(agent)
    rule = getattr(agent, "stopping", None)
    if isinstance(rule, StoppingRule):  # A composed agent copies what its rule's proof covers.
        ours = _is_ours(agent, {"guarantee"}) and _is_ours(rule, _CLAIMS)
    else:  # A policy sets its own guarantee, which holds while our rule stops it.
        ours = _is_ours(agent, _CLAIMS - {"guarantee"} if rule == "certified" else _CLAIMS)
    ours = ours and not isinstance(agent, FederatedAgent)
    return "claimed" if claim == "proven" and not ours else claim


def _is_ours(part: object, not_set: set[str]) -> bool:
    """Whether no code of a user's makes a decision, or says what the proof is or covers."""
    theirs = [vars(k) for k in type(part).__mro__ if k.__module__.partition(".")[0] not in _OURS]
    if any(space.keys() & (_CLAIMS | DECISIONS) for space in theirs):
        return False
    return not vars(part).keys() & (DECISIONS | not_set)
