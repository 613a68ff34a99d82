"""Solution 3: the paper's global vector, from a general eigensolver."""

import numpy as np

from fedbai_agents import ComposedAgent, GeometricSchedule, Tracking


class MyWeights(Tracking):
    def weights(self, observation):
        access = self.problem.access
        means = self.problem.arm_means(observation)
        gaps = np.full(len(means), np.inf)
        for held, leader in zip(access, self.problem.leaders(means), strict=True):
            for arm in np.flatnonzero(held):
                if arm != leader:
                    pair = [arm, leader]
                    gaps[pair] = np.minimum(gaps[pair], means[leader] - means[arm])
        vector = np.ones(len(means))
        if gaps.min() > 0:
            matrix = (access.T @ (1.0 * access)) / (gaps * access.sum(axis=0))[:, None] ** 2
            eigenvalues, eigenvectors = np.linalg.eig(matrix)
            vector = np.abs(eigenvectors[:, eigenvalues.real.argmax()]) + 1e-300
        return access * vector / (access @ vector)[:, None]


class Tracker(ComposedAgent):
    def __init__(self):
        super().__init__(GeometricSchedule(0.1), MyWeights(), "mixture")
