"""``vary``, the questions that a study asks, and paired ratios."""

import math

import numpy as np
import pytest
from faulty_agents import NeverStops

from fedbai_agents import HetTS
from fedbai_env import InputError, evaluate, load_instance, load_results, sweep
from fedbai_env.harness import results
from fedbai_env.harness.results import paired_ratio
from fedbai_env.studies.study import read_study
from helpers import fedbai, fedbai_json

DESIGN = """
agents = ["block-ts", { source = "het-ts", vary = { lam = [0.01, 0.1, 1] } }]
instances = [{ source = "random", arms = 6, gap = 0.2, vary = { clients = [2, 8, 32] } }]
"""


pytestmark = pytest.mark.usefixtures("played")


def test_a_varied_study_is_its_runs_and_resumes(tmp_path, played):
    command = "sweep", tmp_path / "study.toml", "--out", tmp_path
    (tmp_path / "study.toml").write_text(DESIGN + "trials = 1")
    found = fedbai_json(*command)["results"]
    lams = [{}, *({"lam": lam} for lam in (0.01, 0.1, 1))]
    assert [r["varied"] for r in found] == [
        lam | {"clients": c} for c in (2, 8, 32) for lam in lams
    ]
    (tmp_path / "study.toml").write_text(DESIGN.replace("0.1, 1]", "0.1, 1, 2]") + "trials = 1")
    fedbai(*command)
    assert len(played) == 12 + 3
    direct = evaluate(HetTS(0.1), load_instance("random", arms=6, gap=0.2, clients=8), trials=1)
    assert found[6]["stopping_time_mean"] == direct.stopping_times[0]


@pytest.mark.parametrize(
    ("key", "values", "shown"),
    [
        ("epsilon", [0, 0.5], "ε = 0.5"),
        ("local_weight", [0, 0.9], "local weight 0.9"),
        ("client_weights", [[1, 1, 1, 1], [9, 1, 1, 1]], "weighted clients"),
        ("sigma", [1, [1, 2, 1, 1, 1, 1, 3, 1, 1]], "σ by cell"),
        ("minimize", [False, True], "minimised"),
    ],
)
def test_each_question_is_varied_stored_and_never_mixed(key, values, shown, tmp_path, played):
    study = {"agents": ["block-ts"], "trials": 2}
    sweep(study | {"instances": [{"source": "misleading", "vary": {key: values}}]}, tmp_path / "a")
    plain, asked = load_results(tmp_path / "a")
    instance = load_instance("misleading").replace(**{key: values[1]})
    assert (plain.question, asked.question, asked.varied) == ("", shown, {key: values[1]})
    assert asked.setting.source == instance
    assert np.array_equal(asked.records, evaluate("block-ts", instance, trials=2).records)
    assert not np.array_equal(asked.records, plain.records)
    played.clear()
    for value in (*values, *values):  # Under one name, only the question tells them apart.
        sweep(study | {"instances": [{"source": "misleading", key: value}]}, tmp_path / "b")
    assert len(played) == 4


def test_combinations_classes_arrays_and_families():
    agents = [{"source": HetTS, "vary": {"lam": np.array([1, 2]), "threshold": ["paper", "block"]}}]
    instances = [{"source": "synthetic-2", "vary": {"family": {"heterogeneity": range(2)}}}]
    runs = read_study({"agents": agents, "instances": instances})
    built = [
        (r.entrant.agent.lam, r.entrant.agent.threshold, r.setting.source.heterogeneity)
        for r in runs
    ]
    assert built == [tuple(run.origin.varied.values()) for run in runs]
    assert len(set(built)) == 8


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"agents": [{"source": "het-ts", "vary": {"lamb": [1]}}]}, "It takes lam"),
        ({"agents": [{"source": "het-ts", "vary": {"lam": [1, -1]}}]}, "lam must be"),
        ({"agents": [{"source": "het-ts", "vary": {"lam": []}}]}, "empty"),
        ({"agents": [{"source": "het-ts", "vary": {"lam": [1, 1]}}]}, "twice"),
        ({"agents": [{"source": "het-ts", "vary": [1]}]}, "vary must be a table"),
        ({"agents": [{"source": "het-ts", "lam": 1, "vary": {"lam": [2]}}]}, "fixed and varied"),
        ({"agents": [{"vary": {"lam": [2]}}]}, "lacks the key 'source'"),
        ({"instances": [{"source": "random", "vary": {"client": [2]}}]}, "Did you mean 'clients'"),
        ({"instances": [{"source": "random", "vary": {"epsilon": [-1]}}]}, "epsilon must be"),
    ],
)
def test_a_mistake_is_named(entry, message):
    with pytest.raises(InputError, match=message):
        read_study({"agents": ["block-ts"], "instances": ["random"]} | entry)


def test_run_prints_the_ratio_that_results_give():
    flags = "run", "-a", "block-ts", "-a", "phased-elimination", "-n", 5
    first, second = (evaluate(agent, trials=5) for agent in flags[2:5:2])
    ratio = second.ratio_to(first)
    assert ratio.value == pytest.approx(second.stopping_times.mean() / first.stopping_times.mean())
    assert first.ratio_to(second) == pytest.approx([1 / ratio.value, 1 / ratio.high, 1 / ratio.low])
    assert fedbai_json(*flags)["ratios"] == [None, {"against": "block-ts", **ratio._asdict()}]
    assert str(ratio) in fedbai(*flags).stdout
    assert math.isnan(evaluate(NeverStops(), trials=2).ratio_to(first).value)


@pytest.mark.parametrize("settings", [1, 3])
def test_ratio_intervals_cover_the_truth_and_gain_from_pairing(settings):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(1000):
        shared, (top, bottom) = rng.gamma(1, size=100), rng.gamma(99, size=(2, 100))
        ratios.append(paired_ratio([(3 * shared * top, shared * bottom)] * settings))
    _, low, high = np.transpose(ratios)
    assert np.mean((low < 3) & (high > 3)) == pytest.approx(0.945, abs=0.025)
    assert (high / low).mean() < 1.1  # Unpaired, it would be about 1.7.


def test_a_hard_characteristic_time_shows_its_range(monkeypatch):
    monkeypatch.setattr(results, "certified_range", lambda instance: (3.0, 5.0))
    flags = "run", "-a", "block-ts", "-n", 1
    assert "c* is from 3 to 5" in fedbai(*flags).stdout
    (found,) = fedbai_json(*flags)["results"]
    assert found["characteristic_time_range"] == [3, 5]
    assert found["lower_bound"] == pytest.approx(3 * math.log(25))
