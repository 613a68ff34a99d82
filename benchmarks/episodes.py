"""The speed of steps, rounds and episodes.

    python benchmarks/episodes.py [PYTHON]

PYTHON is an interpreter that has best-arm 0.1.1, which needs an older SciPy than most have.
"""

import subprocess
import sys

import gymnasium
import numpy as np
from timing import cartpole, in_new_process, ratio, seconds, show, step_seconds

from fedbai_agents import BlockTS, HetTS
from fedbai_env import evaluate, load_instance

TRACK_AND_STOP = """
import io, sys, time, numpy as np
sys.stdout = io.StringIO()  # It prints as it goes.
from best_arm import NormalEnvironment
from best_arm.algorithms.track_and_stop import DTracking, TrackAndStop
from best_arm.stopping_conditions import ChernoffStoppingCondition
np.random.seed(0)
env = NormalEnvironment(5, "uniform")
env.mu = [1.0, 0.8, 0.6, 0.4, 0.2]
for _ in sys.stdin:
    start = time.perf_counter()
    TrackAndStop(env, 0.05, DTracking(5), ChernoffStoppingCondition()).run()
    print(time.perf_counter() - start, file=sys.__stdout__, flush=True)
"""


def step(modes):
    actions = np.random.default_rng(0).integers(3, size=(10_000, 6))
    actions[:, -1] = np.resize(modes, len(actions))
    return lambda: step_seconds(gymnasium.make("FederatedBAI-v0"), list(actions))


def episode(agent, instance, trials, **options):
    return lambda: (
        seconds(lambda: evaluate(agent, instance, trials=trials, progress=False, **options))
        / trials
    )


def vector_step(name, mode):
    envs = gymnasium.make_vec(name, 256, vectorization_mode=mode)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = np.array([envs.action_space.sample() for _ in range(50)])
    actions[..., -1] = np.random.default_rng(0).random((50, 256)) < 0.1
    for action in np.tile(actions, (8, 1, 1)):  # Until episodes end at their steady rate.
        envs.step(action)
    return lambda: seconds(lambda: [envs.step(action) for action in actions])


def over_best_arm(python, agent, trials):
    """Sixty of its episodes, each beside some of ours. Their lengths vary, so times are added."""
    ours = episode(agent, "one-client", trials, delta=0.05)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, "-c", TRACK_AND_STOP], **pipes) as child:

        def theirs():
            print(file=child.stdin, flush=True)
            return float(child.stdout.readline())

        times = [(theirs(), ours()) for _ in range(61)]
    return np.divide(*np.sum(times[1:], axis=0))


def main():
    print(f"One CartPole step: {cartpole() * 1e6:.1f} µs")
    show("A pull step, in CartPole steps", ratio(step([0]), cartpole), at_most=1)
    show("A communicate step, in CartPole steps", ratio(step([1]), cartpole), at_most=1)
    rounds = evaluate(HetTS(), "synthetic-2", trials=20).rounds.mean()
    per_round = ratio(episode(HetTS(), "synthetic-2", 20), cartpole) / rounds
    show("A whole Het-TS round on synthetic-2, in CartPole steps", per_round, at_most=4)

    for name, trials, target in (("synthetic-2", 500, 5), ("wheat", 100, 9)):
        rounds = evaluate(BlockTS(), name, trials=trials).rounds.mean()
        per_round = ratio(episode(BlockTS(), name, trials), cartpole, 15) / rounds
        show(f"A whole Block-TS round on {name}, in CartPole steps", per_round, at_most=target)

    wheat = load_instance("wheat")
    harder = wheat.replace(means=wheat.means / 10)
    usual = episode(HetTS(), wheat, 2)
    show("A Het-TS episode on wheat, in CartPole steps", ratio(usual, cartpole, 3), at_most=100_000)
    show(
        "The same with gaps a tenth as large, in those episodes",
        ratio(episode(HetTS(), harder, 2), usual, 3),
        at_most=1.6,
    )
    code = "from fedbai_env import evaluate; print(evaluate('het-ts', 'wheat', trials=1).errors)"
    show("Peak memory of a process that runs one, in MB", in_new_process(code)[1], at_most=300)
    show(
        "A Block-TS episode on wheat, in CartPole steps",
        ratio(episode(BlockTS(), wheat, 20), cartpole),
        at_most=5000,
    )

    for name in ("FederatedBAI-v0", "FederatedBAILearn-v0"):
        gain = ratio(vector_step(name, "sync"), vector_step(name, "vector_entry_point"), 31)
        show(f"256 native {name}, speed over SyncVectorEnv", gain, at_least=20)

    if len(sys.argv) > 1:
        for agent, trials, target in ((HetTS(), 20, 20), (BlockTS(), 100, 150)):
            gain = over_best_arm(sys.argv[1], agent, trials)
            show(f"{agent} on one-client, episodes a second over best-arm's", gain, at_least=target)


if __name__ == "__main__":
    main()
