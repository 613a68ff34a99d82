import numpy as np
import pytest

from fedbai_env import Instance, load_instance
from fedbai_env.theory import head_to_head
from fedbai_env.theory.head_to_head import upsets


def of(instance):
    return upsets(instance.question, instance.cell_means, instance.best_arms)


@pytest.mark.parametrize("seed", range(12))
def test_against_a_loop_over_pairs(seed, monkeypatch):
    monkeypatch.setattr(head_to_head, "MAX_DENSE", [6, 12, 10**7][seed % 3])
    rng = np.random.default_rng(seed)
    means = rng.normal(size=(12, 6)) + 5 * rng.normal(size=(12, 1))
    for client, row in enumerate(means):
        row[rng.choice(np.delete(np.arange(6), client % 6), 3, replace=False)] = np.nan
    alpha, epsilon, weights = seed % 2 * 0.3, seed % 4 * 0.05, rng.uniform(1, 3, 12)
    instance = Instance(means, epsilon=epsilon, local_weight=alpha, client_weights=weights)
    expected = {}
    for client, rival in np.argwhere(instance.access):
        leader = instance.best_arms[client]
        lead = means[:, rival] - means[:, leader]
        both = ~np.isnan(lead)
        margin = alpha * lead[client] + (1 - alpha) * np.average(lead[both], weights=weights[both])
        if margin > epsilon:
            expected[client, leader, rival] = margin
    found = of(instance)
    assert expected
    assert {row[:3]: row[3] for row in zip(*found, strict=True)} == pytest.approx(expected)
    assert (np.diff(found.margins) <= 0).all()


def test_equal_arm_sets_have_none():
    assert not len(of(Instance(np.random.default_rng(0).normal(1e6, size=(50, 8)))).clients)


def test_wheat():
    wheat = load_instance("wheat")
    names = [wheat.client_names[client] for client in of(wheat).clients]
    assert sorted(names) == ["Delta"] * 4 + ["Yolo2"] * 2
