"""The plain Gymnasium loop, with the paper's Het-TS choosing every pull."""

import gymnasium
import numpy as np

from fedbai_agents import HetTS

env = gymnasium.make("fedbai_env:FederatedBAI-v0", delta=0.01, render_mode="ansi")
observation, info = env.reset(seed=0)
agent = HetTS()
agent.reset(env.unwrapped.problem, np.random.default_rng(1))

terminated = truncated = False
while not (terminated or truncated):
    observation, reward, terminated, truncated, info = env.step(agent.act(observation))

print(env.render())
print(f"Answer {info['answer']}, correct: {info['correct']}")
