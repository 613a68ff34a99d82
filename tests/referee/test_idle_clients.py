"""The fewest pulls in all, and proposals that let clients rest."""

import cvxpy as cp
import numpy as np
import pytest

from fedbai_agents import BlockTS
from fedbai_env import AgentError, InputError, Instance, RefereedAgent, evaluate, theory
from fedbai_env import load_instance as load
from helpers import fedbai, fedbai_json, random_instance
from rigged_referees import lowered, rigged

FEWEST = {
    "synthetic-2": 18.3510,
    "chain": 306.612,
    "many-clients": 4071.53,
    "disconnected": 169.448,
    "wheat": 16_647.0,
    "personalised": 768.040,
}


@pytest.mark.parametrize(("name", "pulls"), FEWEST.items())
def test_the_reference_values(name, pulls):
    assert theory.characteristic_time(load(name), cost="pulls") == pytest.approx(pulls, rel=1e-5)


@pytest.mark.parametrize("seed", range(16))
def test_a_conic_solver_agrees_under_every_question(seed):
    rng, instance = np.random.default_rng(seed), random_instance(seed, 3, 4)
    options = {
        "epsilon": 0.3,
        "local_weight": rng.choice([0.4, 1]),
        "client_weights": rng.uniform(1, 5, 3),
        "sigma": rng.uniform(0.5, 2, (3, 4)),
    }
    instance = instance.replace(
        **{k: v for n, (k, v) in enumerate(options.items()) if seed >> n & 1}
    )
    cells, alpha = instance.cells, instance.local_weight
    given = np.ones(3) if instance.client_weights is None else instance.client_weights
    same_arm = (cells.arms[:, None] == cells.arms) * given[cells.clients]
    a = alpha * np.eye(cells.count) + (1 - alpha) * same_arm / same_arm.sum(axis=1, keepdims=True)
    values, squares = a @ instance.cell_means, a**2 * instance.question.cell_sigmas**2
    best = cells.best(values)[cells.clients]
    pairs = best != np.arange(cells.count)
    costs = 2 / (values[best] - values + instance.epsilon)[pairs] ** 2
    loads, pulls = (squares[best] + squares)[pairs] * costs[:, None], cp.Variable(cells.count)
    scale = loads.max()
    found = cp.Problem(cp.Minimize(cp.sum(pulls)), [loads / scale @ cp.inv_pos(pulls) <= 1])
    fewest = theory.optimum(instance, cost="pulls")
    assert fewest.lower == pytest.approx(scale * found.solve(cp.CLARABEL), rel=1e-5)
    assert fewest.cell_weights.sum() == pytest.approx(1)


def test_the_cost_is_checked():
    for call in (lambda: BlockTS(cost="rounds"), lambda: theory.optimum(load("chain"), cost=[])):
        with pytest.raises(InputError, match="cost"):
            call()


def test_block_ts_saves_most_pulls_and_uploads_on_a_chain():
    resting, busy = (evaluate(BlockTS(cost=c), "chain", trials=60) for c in ("pulls", "steps"))
    assert resting.correct.all()
    assert resting.total_pulls.mean() < 1.1 * 3267 < busy.total_pulls.mean() / 10
    assert resting.uploads.mean() < busy.uploads.mean() / 2


class Resting(RefereedAgent):
    def propose(self, observation, evidence):
        return evidence.live, [observation["time"].item() // 2, 0]


def test_a_client_rests_only_once_the_test_can_do_without_it():
    apart = Instance([[0, 0.05, None, None], [None, None, 0, 9]])
    result = evaluate(Resting(), apart, trials=20, channel={"loss": 0.3})
    assert result.correct.all()
    assert max(pulls[2:].sum() for pulls in result.pulls) < 30
    assert (result.uploads < result.rounds + 15).all()
    assert evaluate(Resting(), [[0, 0.3], [0.4, 0]], trials=5).correct.all()


def test_act_says_what_to_use_instead():
    class Stepped(Resting):
        def act(self, observation):
            return super().act(observation)

    with pytest.raises(AgentError, match="step_round"):
        evaluate(Stepped(), [[0, 0.1], [0, 0.1]], trials=1)


def test_describe_names_the_clients_that_can_rest():
    facts = fedbai_json("describe", "chain")
    assert facts["characteristic_pulls"] == pytest.approx(FEWEST["chain"], rel=1e-5)
    assert facts["resting_clients"] == [f"c{number}" for number in range(3, 30)]
    assert "27 clients can mostly rest" in fedbai("describe", "chain").stdout
    assert fedbai_json("describe", "one-client")["resting_clients"] == []


class Idling(RefereedAgent):
    def __init__(self, by_data):
        self.by_data = by_data

    def propose(self, observation, evidence):
        if self.by_data:  # Whoever seems to have a high leader rests.
            values = evidence.values[evidence.leaders]
            busy = values <= np.median(values)
        else:
            busy = self.rng.random(self.problem.num_clients) < 0.5
        return evidence.live, busy * observation["time"].item() * 0.7


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize("by_data", [False, True])
def test_idling_near_ties_stays_under_delta_unless_the_threshold_is_lowered(by_data, loss):
    """Two clients share a near tie. One more has its own, and two settle early and can rest."""
    clients, arms = np.repeat(range(5), 2), [0, 1, 0, 1, 2, 3, 4, 5, 4, 6]
    means = [0, 0.02, 0, 0.02, 0, 0.05, 1, -2, 1, -3]
    options = {"delta": 0.1, "trials": 400, "channel": {"loss": loss}}
    instance = Instance.from_cells(clients, arms, means, local_weight=0.5 * by_data)
    result = evaluate(Idling(by_data), instance, **options)
    assert (result.verdict, result.unfinished) == ("certified", 0)
    assert (5 * result.rounds - result.uploads).mean() > 10  # Clients did idle.
    with rigged(lowered):
        assert evaluate(Idling(by_data), instance, **options).verdict == "violated"
