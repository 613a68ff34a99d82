"""The experiments of Chen, Karthik, Tan and Chee, as one study."""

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


def het_ts(lam: float) -> str:
    """The label, and specification, of Het-TS(λ) in this study."""
    return f"het-ts(lam={lam})"


def paper_runs(trials: int, movielens: Instance | None) -> list[Run]:
    """The overlap patterns, the values of λ, and the MovieLens table if there is data for it."""
    shared = {"trials": trials, "log_inv_delta": LEVELS}
    patterns = [f"synthetic-{overlap}" for overlap in range(1, 5)]
    runs = read_study(shared | {"agents": [het_ts(LAMBDAS[0])], "instances": patterns})
    others = [het_ts(lam) for lam in LAMBDAS[1:]]
    runs += read_study(shared | {"agents": others, "instances": ["synthetic-2"]})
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
