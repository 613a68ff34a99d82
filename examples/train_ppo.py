"""Train PPO on FederatedBAILearn-v0, and put it beside the built-in agents. Needs the rl extra.

python examples/train_ppo.py --out out/ppo
"""

import argparse
import time
from pathlib import Path

import gymnasium
import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env

from fedbai_agents import BlockTS, HetTS, Uniform
from fedbai_env import InstanceFamily, PolicyAgent, evaluate

ENV_ID = "FederatedBAILearn-v0"
PRICES = gymnasium.spec(ENV_ID).kwargs


def cost(steps, rounds):
    return PRICES["step_cost"] * steps + PRICES["round_cost"] * rounds


class Curve(BaseCallback):
    """Records the cost of each training episode, and ends the training when time is up."""

    def __init__(self, minutes):
        super().__init__()
        self.points, self.end = [], time.monotonic() + 60 * minutes

    def _on_step(self):
        for info in self.locals["infos"]:
            if "correct" in info:
                self.points.append((self.num_timesteps, cost(info["time"], info["rounds"])))
        return time.monotonic() < self.end


def train(steps, minutes):
    torch.set_num_threads(1)  # The network is too small to gain from more.
    envs = make_vec_env(ENV_ID, n_envs=32, seed=0)
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=128,
        batch_size=512,
        n_epochs=5,
        gae_lambda=0.8,
        learning_rate=lambda remaining: 1.5e-3 * remaining,
        seed=0,
    )
    curve = Curve(minutes)
    model.learn(steps, callback=curve)
    return model, np.array(curve.points)


def costs(agent, trials, seed):
    """Each trial's cost. With one seed, every agent meets the same instances."""
    jobs = 2 if isinstance(agent, PolicyAgent) else 1
    result = evaluate(
        agent, InstanceFamily(), trials=trials, seed=seed, jobs=jobs, max_decisions=5000
    )
    spent = cost(result.records["time"], result.records["rounds"])
    return result, spent + PRICES["error_penalty"] * ~result.correct


def best_lam(kind, trials):
    """Tune λ on instances of its own, so that the comparison is not flattered either way."""
    agents = [kind(lam, "mixture") for lam in (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 1.0)]
    return min(agents, key=lambda agent: costs(agent, trials, seed=1)[1].mean())


def plot(points, levels, path):
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    bins = np.array([part.mean(axis=0) for part in np.array_split(points, min(len(points), 40))])
    axes.plot(bins[:, 0] / 1e6, bins[:, 1], color="#0072B2", label="PPO, while training")
    styles = zip(("--", "-.", ":"), ("#D55E00", "#009E73", "black"), strict=True)
    for (label, level), (dashes, colour) in zip(levels.items(), styles, strict=True):
        axes.axhline(level, linestyle=dashes, color=colour, label=label)
    axes.set(xlabel="Training steps (millions)", ylabel="Mean cost of an episode", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=2, fontsize="small")
    figure.savefig(path, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--minutes", type=float, default=6, help="stop training after this long")
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--out", type=Path, default=Path("out/ppo"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    start = time.monotonic()
    model, points = train(args.steps, args.minutes)
    print(f"Trained for {model.num_timesteps:,} steps in {time.monotonic() - start:.0f} s.")
    model.save(args.out / "model")

    rivals = [best_lam(Uniform, args.trials), best_lam(HetTS, args.trials), BlockTS()]
    agents = {
        "PPO": PolicyAgent(model, deterministic=False),
        **{repr(agent): agent for agent in rivals},
    }
    spent = {}
    print(
        f"{'agent':42}{'cost':>7}{'steps':>8}{'rounds':>8}{'errors':>8}{'unfinished':>12}  verdict"
    )
    for label, agent in agents.items():
        result, spent[label] = costs(agent, args.trials, seed=2)
        steps, rounds = result.records["time"].mean(), result.records["rounds"].mean()
        print(
            f"{label:42}{spent[label].mean():7.3f}{steps:8.1f}{rounds:8.1f}"
            f"{result.errors:8}{result.unfinished:12}  {result.verdict}"
        )

    learned, uniform = spent["PPO"], spent[repr(rivals[0])]
    draws = np.random.default_rng(0).integers(args.trials, size=(2000, args.trials))
    savings = 1 - learned[draws].mean(axis=1) / uniform[draws].mean(axis=1)
    low, high = np.quantile(savings, [0.025, 0.975])
    print(
        f"PPO saves {1 - learned.mean() / uniform.mean():.1%} of Uniform's cost "
        f"(95% paired bootstrap interval: {low:.1%} to {high:.1%})."
    )
    plot(
        points, {repr(agent): spent[repr(agent)].mean() for agent in rivals}, args.out / "curve.png"
    )


if __name__ == "__main__":
    main()
