"""The experiments of Chen, Karthik, Tan and Chee, and of two other papers, as one study."""

from ..instances.instance import Instance
from .study import Run, read_study

LEVELS = [10, 50, 100, 200, 300, 400, 500, 600, 700, 800, 900, 1000]
TABLE_LEVELS = [10, 50, 100, 200, 500, 1000]
LAMBDAS = [0.01, 0.1, 0.2, 0.5]

#: The paper's mean stopping times on the full HetRec ratings, at ``TABLE_LEVELS``.
PUBLISHED = {
    "Het-TS": [32_473, 32_798, 33_457, 34_129, 35_870, 38_458],
    "Uniform": [252_184, 254_706, 259_826, 265_048, 278_568, 292_778],
}
TABLE_AGENTS = {"Het-TS": "het-ts", "Uniform": "uniform", "Block-TS": "block-ts"}

#: By instance and agent, at δ = 0.1: the published mean pulls and rounds, where there are any.
#: Track-and-Stop's are from Table 1 of Garivier and Kaufmann (2016). W-CPE-BAI's are the means of
#: the 100 runs that Réda, Vakili and Kaufmann (2022) keep in clreda/near-optimal-federated.
BASELINES: dict[tuple[str, str], tuple[float | None, float | None]] = {
    ("four-arms", "track-and-stop(threshold='heuristic')"): (4052, None),
    ("four-arms", "track-and-stop"): (None, None),
    ("four-arms", "block-ts"): (None, None),
    ("five-arms", "track-and-stop(threshold='heuristic')"): (1406, None),
    ("five-arms", "track-and-stop"): (None, None),
    ("five-arms", "block-ts"): (None, None),
    ("personalised", "w-cpe-bai(threshold='heuristic')"): (19_588, 5.4),
    ("personalised", "w-cpe-bai"): (75_095, 5.3),
    ("personalised", "block-ts"): (None, None),
    ("personalised", "block-ts(cost='pulls', round_price=300)"): (None, None),
}


def het_ts(lam: float) -> str:
    """The label, and specification, of Het-TS(λ) in this study."""
    return f"het-ts(lam={lam})"


def baseline_runs(trials: int) -> list[Run]:
    """Their episodes vary widely, so all but the slowest agent get ten times the trials."""
    runs = []
    for instance, agent in BASELINES:
        count = trials if agent == "track-and-stop" else 10 * trials
        study = {"agents": [agent], "instances": [instance], "delta": 0.1, "trials": count}
        runs += read_study(study)
    return runs


def paper_runs(trials: int, movielens: Instance | None) -> list[Run]:
    """The overlap patterns, the values of λ, the baselines, and MovieLens if there is data."""
    shared = {"trials": trials, "log_inv_delta": LEVELS}
    patterns = [f"synthetic-{overlap}" for overlap in range(1, 5)]
    runs = read_study(shared | {"agents": [het_ts(LAMBDAS[0])], "instances": patterns})
    others = [het_ts(lam) for lam in LAMBDAS[1:]]
    runs += read_study(shared | {"agents": others, "instances": ["synthetic-2"]})
    runs += baseline_runs(trials)
    if movielens is not None:
        runs += read_study(
            {
                "agents": TABLE_AGENTS,
                "instances": [movielens.replace(name="movielens")],
                "log_inv_delta": TABLE_LEVELS,
                "trials": max(trials // 5, 2),
            }
        )
    return runs
