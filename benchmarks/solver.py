"""The exact solver against the plain multiplicative update, at 1,000 clients × 1,000 arms."""

import numba
import numpy as np
from timing import seconds, show

from fedbai_env import Instance
from fedbai_env.theory import optimum


@numba.njit
def plain(arms, holders, best, costs, tolerance, limit):
    """p_e ← p_e k_e (V_i + V_j), compiled like the solver. Returns the iterations and the gap."""
    dual = (costs > 0) / (costs > 0).sum()
    loads = np.zeros_like(costs)
    for iteration in range(limit):
        vector, variances, lower = np.zeros(len(holders)), np.zeros(len(holders)), 0.0
        for m in range(len(arms)):
            for k in range(arms.shape[1]):
                vector[arms[m, k]] += dual[m, k] * costs[m, k]
                vector[best[m]] += dual[m, k] * costs[m, k]
        vector = np.sqrt(vector) / holders
        for m in range(len(arms)):
            total = 0.0
            for arm in arms[m]:
                total += vector[arm]
            for arm in arms[m]:
                variances[arm] += total
            lower += total**2
        variances /= vector * holders**2
        upper = 0.0
        for m in range(len(arms)):
            for k in range(arms.shape[1]):
                loads[m, k] = costs[m, k] * (variances[arms[m, k]] + variances[best[m]])
                upper = max(upper, loads[m, k])
                if costs[m, k] > 0:  # The floor keeps it clear of slow subnormal numbers.
                    dual[m, k] = max(dual[m, k] * loads[m, k] / lower, 1e-200)
        if upper <= lower * (1 + tolerance):
            return iteration, upper / lower - 1
    return limit, upper / lower - 1


def compare(seed):
    rng = np.random.default_rng(seed)
    arms = np.array([rng.permutation(1000)[:20] for _ in range(1000)])
    means = np.full((1000, 1000), np.nan)
    np.put_along_axis(means, arms, rng.normal(size=1000)[arms], axis=1)
    instance = Instance(means)
    gaps = instance.arm_means[instance.best_arms, None] - instance.arm_means[arms]
    costs = np.divide(2, gaps**2, out=np.zeros_like(gaps), where=gaps > 0)
    problem = arms, 1.0 * instance.cells.holders, instance.best_arms, costs, 1e-6
    plain(*problem, 1), optimum(instance, 0.5)
    found = []
    theirs = seconds(lambda: found.append(plain(*problem, 100_000)))
    ours = seconds(lambda: found.append(optimum(instance, 1e-6).gap))
    print(f"plain: {found[0][0]:,} iterations to a gap of {found[0][1]:.1e}; ours: {found[1]:.1e}")
    show(f"Seed {seed}: speed over the plain update", theirs / ours, at_least=5)


if __name__ == "__main__":
    for seed in range(5):
        compare(seed)
