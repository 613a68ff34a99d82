"""Whether an agent's declared guarantee applies in a setting."""

from ..datasets.families import base_of
from ..interface.agent import Agent, declared_guarantee
from .episode import Setting


def guarantee_in(agent: Agent, setting: Setting) -> tuple[str, str]:
    """The guarantee, which is ``"void"`` where a proof's assumptions fail, and then the reason."""
    claim, channel, instance = declared_guarantee(agent), setting.channel, base_of(setting.source)
    reasons = []
    if channel is not None and channel.distorts:
        reasons.append("exact reports, and this channel distorts them")
    if channel is not None and channel.loss > 0 and "lossless" in agent.assumptions:
        reasons.append("that every report arrives, and this channel loses some")
    if instance.rewards != "gaussian" and "gaussian" in agent.assumptions:
        reasons.append("Gaussian rewards, and these are not")
    elif not instance.sub_gaussian:
        reasons.append("a σ of at least half the rewards' range, and this one is smaller")
    unknown = set(instance.question.widened) - set(agent.questions)
    if "local_weight" in unknown:
        reasons.append("that clients value an arm alike, and here they have a local weight")
    if "client_weights" in unknown:
        reasons.append("that clients count equally, and here they are weighted")
    # The very best arm is within ε too, so only a tie, on which it never stops, undoes the proof.
    if "epsilon" in unknown and (instance.gaps == 0).sum() > instance.cells.shape[0]:
        reasons.append("one best arm for each client, and here some are tied")
    if claim == "proven" and reasons:
        return "void", f"Its proof does not apply: it assumes {'; and '.join(reasons)}."
    return claim, ""
