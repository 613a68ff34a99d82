"""Track-and-Stop and W-CPE-BAI, against their papers and slower ways to the same numbers."""

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import xlogy

from fedbai_agents import WCPEBAI, TrackAndStop
from fedbai_agents.track_and_stop import _optimal_weights, _statistic
from fedbai_env import InputError, Instance, evaluate, load_instance, trace
from fedbai_env.interface.problem import Problem
from fedbai_env.theory import optimal_weights

AGENTS = [TrackAndStop, WCPEBAI]
EASY = {
    TrackAndStop: Instance([[0.9, 0.5, 0.1]], rewards="bernoulli"),
    WCPEBAI: Instance([[1, 0, 3], [2, 0, 1], [0, 2.5, 0.5]], local_weight=0.7),
}


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("four-arms", [0.417, 0.390, 0.136, 0.057]),
        ("five-arms", [0.336, 0.251, 0.177, 0.132, 0.104]),
    ],
)
def test_bernoulli_weights_are_the_published_ones(name, published):
    weights = _optimal_weights(load_instance(name).cell_means.copy(), True)
    assert weights == pytest.approx(published, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_gaussian_weights_are_the_general_solvers(seed):
    means = np.random.default_rng(seed).normal(size=2 + 5 * seed) * 10.0 ** (seed - 3)
    wanted = optimal_weights(Instance([means]))[0]
    assert _optimal_weights(means, False) == pytest.approx(wanted, abs=5e-4)


def test_the_statistic_is_the_likelihood_ratio():
    counts, rates = np.array([30, 11, 52]), np.array([0.3, 9 / 11, 0.5])

    def likelihood(arm, rate):
        return counts[arm] * (xlogy(rates[arm], rate) + xlogy(1 - rates[arm], 1 - rate))

    def ratio(arm):
        tied = minimize_scalar(lambda r: -likelihood(1, r) - likelihood(arm, r), bounds=(0, 1))
        return likelihood(1, rates[1]) + likelihood(arm, rates[arm]) + tied.fun

    assert _statistic(counts, rates, True) == pytest.approx(min(ratio(0), ratio(2)))


@pytest.mark.parametrize("alpha", [0, 0.3, 1])
def test_a_phase_asks_for_the_fewest_pulls(alpha):
    rng, agent = np.random.default_rng(1), WCPEBAI()
    sigmas, say = rng.uniform(0.5, 1, (4, 2)), np.array([1, 2, 3, 4]) / 10
    problem = Problem(np.ones((4, 2), bool), sigmas, local_weight=alpha, client_weights=say)
    agent.reset(problem, rng)
    agent._proxy_gaps = gaps = 0.5 ** rng.integers(0, 3, (4, 2))
    mixing = alpha * np.eye(4) + (1 - alpha) * say
    for arm, found in enumerate(agent._allocation().T):

        def slack(logs, arm=arm):
            variances = mixing**2 @ ((sigmas[:, arm] / sigmas.max()) ** 2 / np.exp(logs))
            return np.log(gaps[:, arm] ** 2 / variances)

        limits = {"type": "ineq", "fun": slack}
        least = minimize(lambda logs: np.log(np.exp(logs).sum()), np.full(4, 3), constraints=limits)
        assert slack(np.log(found)).min() > -1e-9
        assert found.sum() == pytest.approx(np.exp(least.fun), rel=2e-3)


def test_w_cpe_bai_takes_the_published_pulls_and_phases():
    result = evaluate(WCPEBAI("heuristic"), "personalised", delta=0.1, trials=200)
    assert result.total_pulls.mean() == pytest.approx(19_588, rel=0.1)
    assert result.rounds.mean() == pytest.approx(5.4, abs=0.3)


@pytest.mark.parametrize("kind", AGENTS)
@pytest.mark.parametrize("channel", [None, {"loss": 0.5}])
@pytest.mark.parametrize("changes", [{}, {"minimize": True}])
def test_the_answer_is_right_and_only_the_mixture_is_proven(kind, channel, changes):
    instance = EASY[kind].replace(**changes)
    proven, heuristic = (
        evaluate(agent, instance, delta=1e-4, trials=5, channel=channel)
        for agent in (kind(), kind("heuristic"))
    )
    assert proven.correct.all()
    assert (proven.guarantee, heuristic.guarantee) == ("proven", "heuristic")
    assert proven.total_pulls.mean() > heuristic.total_pulls.mean()


@pytest.mark.parametrize("kind", AGENTS)
def test_the_unit_of_the_rewards_changes_nothing(kind):
    means = np.array([[1, 0, 0.4]])
    small, large = (
        evaluate(kind(), Instance(means * unit, unit), trials=3) for unit in (2**-40, 64)
    )
    assert np.array_equal(small.records, large.records)


def test_track_and_stop_copes_with_rates_of_0_and_1():
    assert evaluate(
        TrackAndStop(), Instance([[0, 1, 0]], rewards="bernoulli"), trials=2
    ).correct.all()


def test_track_and_stop_starves_no_arm():
    traced = trace(TrackAndStop(), Instance([[1, 0.7, -50]]), delta=0.1)
    time = traced.times[-1]
    assert np.sqrt(time) - 2.5 <= traced.counts[-1, 0, 2] <= np.sqrt(time)


def test_each_supports_only_its_papers_problem():
    problems = [Problem.of(load_instance(n), 3) for n in ("one-client", "personalised", "chain")]
    assert [TrackAndStop().supports(problem) for problem in problems] == [True, False, False]
    assert [WCPEBAI().supports(problem) for problem in problems] == [True, True, False]
    unknown = Problem.of(load_instance("one-client").replace(known_sigma=False), 3)
    assert not any(kind().supports(unknown) for kind in AGENTS)


@pytest.mark.parametrize("kind", AGENTS)
def test_an_unknown_threshold_is_refused(kind):
    with pytest.raises(InputError, match="'mixture', 'heuristic'"):
        kind("paper")


class HastyTrackAndStop(TrackAndStop):
    def _level(self, time, bernoulli):
        return super()._level(time, bernoulli) / 20


class HastyWCPEBAI(WCPEBAI):
    def _beta(self, counts):
        return super()._beta(counts) / 400


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "hasty", "instance"),
    [
        (TrackAndStop(), HastyTrackAndStop(), Instance([[0.5, 0.65, 0.5]], rewards="bernoulli")),
        (TrackAndStop(), HastyTrackAndStop(), Instance([[0, 0.3, 0]])),
        (WCPEBAI(), HastyWCPEBAI(), Instance([[0, 0.02, 0], [0.02, 0, 0]], local_weight=0.5)),
    ],
)
def test_the_proven_threshold_holds_where_a_lowered_one_fails(agent, hasty, instance):
    assert evaluate(agent, instance, delta=0.1, trials=40).verdict == "certified"
    assert evaluate(hasty, instance, delta=0.1, trials=200).verdict == "violated"
