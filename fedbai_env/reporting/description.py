"""What ``fedbai describe`` found, for a terminal."""

from typing import Any

from .._text import format_number
from ..harness.verdicts import format_delta
from .terminal import say, show_table


def show_description(facts: dict[str, Any]) -> None:
    """What ``describe`` found."""
    pair, paper = facts["hardest_pair"], facts["het_ts_weights_over_optimal"]
    say(
        f"{facts['name']}: {facts['clients']:,} clients, {facts['arms']:,} arms, "
        f"{facts['cells']:,} cells"
    )
    say(f"Rewards: {facts['rewards']}, with σ = {facts['sigma']:.7g} ({facts['sigma_source']})")
    for line in facts["dropped"]:
        say(f"Dropped: {line}")
    say(f"\nCharacteristic time c*: {facts['characteristic_time']:.6g}")
    say(
        f"Hardest pair under even pulls: {pair['best_arm']} over {pair['rival']} at "
        f"{pair['client']}, by {pair['gap_in_sigmas']:.3g}σ"
    )
    say(
        f"Het-TS's weights need {f'{paper:.4g}' if paper else 'infinitely many'} "
        "times the optimal time."
    )
    say(
        f"Uniform weights need {facts['uniform_weights_over_optimal']:.4g} times "
        "the optimal time.\n"
    )
    bounds = {
        "lower bound, c* log(1/(4δ))": facts["lower_bound"],
        "lower bound, c* kl(δ, 1 − δ)": facts["sharp_lower_bound"],
        "the paper's upper bound as δ → 0, 2.02 c* log(1/δ)": facts["paper_upper_bound"],
        **{f"{name}, roughly predicted": steps for name, steps in facts["predicted_steps"].items()},
    }
    heading = f"at δ = {format_delta(facts['log_inv_delta'])}"
    show_table([heading, "steps"], ([name, format_number(value)] for name, value in bounds.items()))
    say()
    show_table(["client", "best arm"], facts["best_arms"].items())
