"""Train PPO on FederatedBAIRounds-v0, and put it beside the baselines. Needs the rl extra.

python examples/train_rounds.py --out out/rounds
"""

import argparse
import json
import time
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import torch
from matplotlib.figure import Figure
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from fedbai_agents import BlockTS
from fedbai_env import InstanceFamily, PolicyAgent, RefereedAgent, evaluate

STEP_COST, ROUND_COST = 0.01, 0.02
SETTINGS = {
    "n_steps": 128,
    "batch_size": 512,
    "n_epochs": 5,
    "gamma": 1.0,
    "gae_lambda": 0.5,
    "learning_rate": lambda remaining: 2e-3 * remaining,
    "policy_kwargs": {"log_std_init": -1.0},
}
# With one seed, every agent meets the same instances. Training, tuning and judging share none.
TUNING_SEED, CURVE_SEED, JUDGING_SEED = 1, 2, 3


class NativeEnvs(VecEnv):
    """The native vector environment, in Stable-Baselines3's own form."""

    def __init__(self, count, **options):
        self.envs = gymnasium.make_vec(
            "FederatedBAIRounds-v0", count, autoreset_mode="SameStep", **options
        )
        super().__init__(count, self.envs.single_observation_space, self.envs.single_action_space)

    def reset(self):
        seed, self._seeds = self._seeds[0], [None] * self.num_envs
        return self.envs.reset(seed=seed)[0]

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        observations, rewards, terminated, truncated, info = self.envs.step(self.actions)
        infos = [{"TimeLimit.truncated": cut} for cut in truncated]
        for row in np.flatnonzero(terminated | truncated):
            infos[row]["terminal_observation"] = info["final_obs"][row]
        return observations, rewards, terminated | truncated, infos

    def close(self):
        self.envs.close()

    def get_attr(self, name, indices=None):
        return [getattr(self.envs, name)] * self.num_envs

    def env_is_wrapped(self, wrapper, indices=None):
        return [False] * self.num_envs

    set_attr = env_method = None  # The copies are not objects of their own.


class Even(RefereedAgent):
    """Even pulls over the live arms, in rounds of a fixed number of steps."""

    def __init__(self, steps):
        self.steps = steps

    def propose(self, observation, evidence):
        return evidence.live, self.steps


def constant(length, observation):
    """Even pulls over the live arms, with a fixed last entry of the action."""
    return np.append(np.zeros(len(observation) // 8), length)


def costs(agent, source, trials, seed):
    result = evaluate(agent, source, delta=0.01, trials=trials, seed=seed)
    assert not result.unfinished
    return STEP_COST * result.stopping_times + ROUND_COST * result.rounds, result


def even_pulls(source, trials):
    """The agent with the best fixed length, of either kind."""
    usual = costs(BlockTS(), source, trials, TUNING_SEED)[1].stopping_times.mean()
    steps = {round(usual * share) for share in (0.01, 0.03, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4)}
    agents = {f"{length} steps a round": Even(length) for length in sorted(steps)}
    for length in (-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5):
        agents[f"the action {length}"] = PolicyAgent(partial(constant, length), "rounds")
    best = min(agents, key=lambda name: costs(agents[name], source, trials, TUNING_SEED)[0].mean())
    print(f"Even pulls do best with {best}.")
    return agents[best]


def compare(learned, baselines, source, trials, folder):
    """Print and save each agent's cost, and its paired ratio to each baseline's."""
    runs = {n: costs(a, source, trials, JUDGING_SEED) for n, a in (learned | baselines).items()}
    draws = np.random.default_rng(0).integers(trials, size=(2000, trials))
    means = {name: spent[draws].mean(axis=1) for name, (spent, _) in runs.items()}
    rows = {}
    print("Means, with 95% bootstrap intervals:")
    for name, (spent, result) in runs.items():
        row = rows[name] = {"cost": [spent.mean(), *np.quantile(means[name], [0.025, 0.975])]}
        for other in baselines if name in learned else ():
            ends = np.quantile(means[name] / means[other], [0.025, 0.975])
            row[f"ratio to {other}"] = [spent.mean() / runs[other][0].mean(), *ends]
        steps, rounds = result.stopping_times.mean(), result.rounds.mean()
        print(f"{name}: {steps:,.1f} steps, {rounds:.1f} rounds, {result.errors} wrong")
        for key, (value, low, high) in row.items():
            print(f"  {key:26}{value:8.3f}  ({low:.3f} to {high:.3f})")
    (folder / "comparison.json").write_text(json.dumps(rows, indent=2), "utf-8")


class Curve(BaseCallback):
    """Judges the policy on the same fresh instances at ten points of its training."""

    def __init__(self, steps, trials):
        super().__init__()
        self.gap, self.trials, self.points, self.seconds = steps / 10, trials, [], 0.0

    def measure(self):
        start = time.process_time()
        spent, _ = costs(PolicyAgent(self.model), InstanceFamily(), self.trials, CURVE_SEED)
        self.points.append((self.model.num_timesteps, spent.mean()))
        self.seconds += time.process_time() - start

    def _on_rollout_start(self):
        if self.model.num_timesteps >= self.gap * len(self.points):
            self.measure()

    def _on_training_end(self):
        self.measure()

    def _on_step(self):
        return True


def plot(curves, levels, path):
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for (label, points), marker in zip(curves.items(), "os^" * len(curves), strict=False):
        rounds, spent = np.transpose(points)
        axes.plot(rounds / 1000, spent, marker=marker, markersize=4, label=label)
    for (label, level), dashes in zip(levels.items(), ("--", ":"), strict=True):
        axes.axhline(level, linestyle=dashes, color="black", label=label)
    axes.set(xlabel="Rounds of training (thousands)", ylabel="Mean cost of an episode")
    figure.legend(loc="outside right center", fontsize="small", frameon=False)
    figure.savefig(path, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--trials", type=int, default=1200)
    parser.add_argument("--out", type=Path, default=Path("out/rounds"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    torch.set_num_threads(1)  # The network is too small to gain from more.
    family, learned, curves, few = InstanceFamily(), {}, {}, args.trials // 6
    prices = {"step_cost": STEP_COST, "round_cost": ROUND_COST}
    for seed in range(args.seeds):
        envs = NativeEnvs(32, **prices)
        name, curve, start = f"PPO, seed {seed}", Curve(args.steps, few), time.process_time()
        model = PPO("MlpPolicy", envs, seed=seed, **SETTINGS).learn(args.steps, curve)
        print(f"{name}: {time.process_time() - start - curve.seconds:.0f} s of CPU time.")
        model.save(args.out / f"model-{seed}.zip")
        learned[name], curves[name] = PolicyAgent(model), curve.points

    baselines = {
        "Even pulls": even_pulls(family, args.trials // 3),
        "Priced Block-TS": BlockTS(round_price=ROUND_COST / STEP_COST),
    }
    compare(learned, baselines, family, args.trials, args.out)
    levels = {n: costs(a, family, few, CURVE_SEED)[0].mean() for n, a in baselines.items()}
    plot(curves, levels, args.out / "curve.png")


if __name__ == "__main__":
    main()
