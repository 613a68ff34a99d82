"""The paper's Algorithms 1 and 2, as a Client and a Server.

fedbai run --agent examples/literal_het_ts.py --agent het-ts --trials 30
"""

import numpy as np

from fedbai_agents import GeometricSchedule
from fedbai_env import Client, FederatedAgent, PaperStopping, Server
from fedbai_env.theory import HetTSAllocation


class TrackingClient(Client):
    """Algorithm 1: track the weights of the latest global vector, with forced exploration."""

    def reset(self, problem, index, rng):
        super().reset(problem, index, rng)
        self.counts = np.zeros(problem.num_arms, dtype=int)
        self.sums = np.zeros(problem.num_arms)

    def receive(self, message):
        own = message[self.arms] + np.finfo(float).tiny  # G can underflow along a long chain.
        self.weights = own / own.sum()

    def pull(self, time):
        counts = self.counts[self.arms]
        starved = counts.min() < np.sqrt((time - 1) / len(self.arms))
        scores = counts if starved else counts - time * self.weights
        tied = self.arms[scores == scores.min()]
        return tied[self.rng.integers(len(tied))]

    def observe(self, arm, reward):
        self.counts[arm] += 1
        self.sums[arm] += reward

    def report(self):
        # The paper sends only the means, but the server's statistic needs the counts too.
        counts = self.counts[self.arms]
        return {"means": self.sums[self.arms] / np.maximum(counts, 1), "counts": counts}


class ChernoffServer(Server):
    """Algorithm 2: stop when Z clears the threshold, and otherwise broadcast the global vector."""

    guarantee = "proven"
    assumptions = PaperStopping.assumptions

    def reset(self, problem, rng):
        super().reset(problem, rng)
        self.allocation = HetTSAllocation(problem.cells)
        self.counts = np.zeros(problem.access.shape, dtype=int)
        self.means = np.zeros(problem.access.shape)

    def broadcast(self):
        return self.allocation.global_vector

    def receive(self, time, messages):
        for client, message in enumerate(messages):
            if message is not None:
                self.counts[client, self.problem.access[client]] = message["counts"]
                self.means[client, self.problem.access[client]] = message["means"]
        view = {
            "time": np.array([time]),
            "reported_counts": self.counts,
            "reported_means": self.means,
        }
        self.allocation.weights(self.problem.arm_means(view))
        return PaperStopping().check(self.problem, view)


class LiteralHetTS(FederatedAgent):
    def __init__(self, lam=0.01):
        super().__init__(TrackingClient(), ChernoffServer(), GeometricSchedule(lam))
        self.lam = lam
