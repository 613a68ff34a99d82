"""The round environment: what a step costs, and whether stock algorithms learn on it.

python benchmarks/rounds.py [ppo] [sac]
"""

import sys
import time

import gymnasium
import numpy as np
from timing import cartpole, ratio, show, step_seconds

from fedbai_env import InstanceFamily

ROUNDS = "fedbai_env:FederatedBAIRounds-v0"
STEPS = {"ppo": 100_000, "sac": 10_000}


def step(**options):
    actions = np.random.default_rng(0).uniform(-1, 1, (3000, 6)).astype(np.float32)
    return lambda: step_seconds(gymnasium.make(ROUNDS, **options), list(actions))


def vector_step(**options):
    """Seconds for each step that an episode plays, among 256, with observations and resets."""
    actions = np.random.default_rng(0).uniform(-1, 1, (100, 256, 6)).astype(np.float32)
    envs = gymnasium.make_vec(ROUNDS, 256, **options)

    def timed():
        envs.reset(seed=0)
        start = time.perf_counter()
        played = sum(np.count_nonzero(envs.step(batch)[1]) for batch in actions)
        return (time.perf_counter() - start) / played

    return timed


def returns(env, policy, episodes=1000):
    """With the same seeds, every policy meets the same instances."""
    totals = np.zeros(episodes)
    for episode in range(episodes):
        (observation, _), ended = env.reset(seed=10**6 + episode), False
        while not ended:
            observation, reward, terminated, truncated, _ = env.step(policy(observation))
            totals[episode] += reward
            ended = terminated or truncated
    return totals


def learn(name):
    """The library's defaults, and ours, with no wrapper, where c* varies a thousandfold."""
    import stable_baselines3
    import torch

    torch.set_num_threads(1)
    env = gymnasium.make(ROUNDS, instance=InstanceFamily(hardness=(3, 3000)))
    start = time.process_time()
    model = getattr(stable_baselines3, name.upper())("MlpPolicy", env, seed=0).learn(STEPS[name])
    show(f"Stock {name.upper()}, {STEPS[name]:,} rounds: CPU seconds", time.process_time() - start)
    zero = returns(env, lambda _: np.zeros(6))
    learned = returns(env, lambda observation: model.predict(observation, deterministic=True)[0])
    show("The zero action's cost", -zero.mean())
    show("The learned policy's cost", -learned.mean(), at_most=round(-zero.mean(), 3))
    show("The standard error of their difference", np.std(learned - zero) / len(zero) ** 0.5)


def main():
    for label, options in (("synthetic-2", {"instance": "synthetic-2"}), ("its family", {})):
        cost = ratio(step(**options), cartpole)
        show(f"A step of random actions on {label}, in CartPole steps", cost, at_most=6)
        cost = ratio(vector_step(**options), cartpole)
        show("The same among 256 native environments", cost, at_most=0.5)
    for name in sys.argv[1:]:
        learn(name)


if __name__ == "__main__":
    main()
