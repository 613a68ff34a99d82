"""One small network that all arms share: trained on small random instances, judged on wheat.

python examples/shared_network.py --out out/shared
fedbai run --agent out/shared/model.zip --agent block-ts --instance wheat
"""

import argparse
import time
from functools import partial
from pathlib import Path

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv
from torch import nn
from train_rounds import SETTINGS, compare, constant, even_pulls

from fedbai_agents import BlockTS, Uniform
from fedbai_env import InstanceFamily, PolicyAgent

ARM_FEATURES, EPISODE_FEATURES, WIDTH = 8, 5, 32


def layers(inputs):
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh())


class ArmNetwork(nn.Module):
    """Each arm's weight comes from its own features. The length and the value pool the arms."""

    def __init__(self):
        super().__init__()
        self.arm, self.weight = layers(ARM_FEATURES + EPISODE_FEATURES), nn.Linear(WIDTH, 1)
        self.length = nn.Sequential(layers(ARM_FEATURES + EPISODE_FEATURES), nn.Linear(WIDTH, 1))
        self.value = nn.Sequential(layers(ARM_FEATURES + EPISODE_FEATURES), nn.Linear(WIDTH, 1))
        for parameter in (*self.weight.parameters(), *self.length[-1].parameters()):
            nn.init.zeros_(parameter)  # Start from the zero action.

    def forward(self, observations):
        arms, episode = observations[:, :-EPISODE_FEATURES], observations[:, -EPISODE_FEATURES:]
        arms = arms.unflatten(1, (-1, ARM_FEATURES))
        each = torch.cat([arms, episode[:, None].expand(-1, arms.shape[1], -1)], dim=2)
        live = arms[:, :, :1]
        pooled = (each * live).sum(dim=1) / live.sum(dim=1).clamp(min=1)
        weights = (self.weight(self.arm(each)) * live).squeeze(2)
        return torch.cat([weights, self.length(pooled)], dim=1), self.value(pooled)

    def forward_actor(self, observations):
        return self(observations)[0]

    def forward_critic(self, observations):
        return self(observations)[1]


class SharedPolicy(ActorCriticPolicy):
    """No parameter depends on the number of arms, so the saved model plays any instance."""

    def _build(self, lr_schedule):
        self.mlp_extractor = ArmNetwork()
        self.action_net = self.value_net = nn.Identity()
        self.log_std = nn.Parameter(torch.tensor([self.log_std_init]))
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1))


def small_random(seed):
    """Eight arms, from one to four clients, and a c* anywhere from 3 to 3,000."""
    clients, held = [(1, 8), (2, 6), (3, 8), (4, 4)][seed % 4]
    shape = f"random(clients={clients}, arms=8, arms_per_client={held}, seed={seed})"
    family = InstanceFamily(shape, hardness=(3, 3000))
    return gymnasium.make("FederatedBAIRounds-v0", instance=family, round_cost=0.001)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=500_000)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("out/shared"))
    args = parser.parse_args()

    torch.set_num_threads(1)  # The network is too small to gain from more.
    envs = DummyVecEnv([partial(small_random, seed) for seed in range(32)])
    start = time.process_time()
    model = PPO(SharedPolicy, envs, seed=0, **SETTINGS).learn(args.steps)
    size = sum(parameter.numel() for parameter in model.policy.parameters())
    print(f"Trained {size:,} parameters in {time.process_time() - start:.0f} s of CPU time.")
    args.out.mkdir(parents=True, exist_ok=True)
    model.save(args.out / "model.zip")

    baselines = {
        "Uniform": Uniform(threshold="block"),
        "The zero action": PolicyAgent(partial(constant, 0), "rounds"),
        "Even pulls": even_pulls("wheat", args.trials // 6),
        "Priced Block-TS": BlockTS(round_price=2),
    }
    compare({"Shared network": PolicyAgent(model)}, baselines, "wheat", args.trials, args.out)


if __name__ == "__main__":
    main()
