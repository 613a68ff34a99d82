"""The wider questions, as they reach an instance from every kind of source."""

import json

import numpy as np
import pandas as pd
import pytest

from fedbai_env import InputError, Instance, load_instance
from fedbai_env.datasets.documents import read_source
from helpers import DATA, fedbai_json

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

REFERENCE = json.loads((DATA / "reference-questions.json").read_text("utf-8"))
RAW = pd.DataFrame(
    [
        *(("b", "x", 7, reward) for reward in (1, 2, 6)),
        *(("b", "y", 7, reward) for reward in (0, 1)),
        *(("a", arm, 2, reward) for arm, reward in zip("xxyy", (1, 3, 4, 8), strict=True)),
    ],
    columns=["client", "arm", "beds", "reward"],
)


def sources(means, folder):
    instance = Instance(means, epsilon=1.0)
    instance.save(folder / "i.json")
    matrix = pd.DataFrame(instance.means, instance.client_names, instance.arm_names)
    matrix.rename_axis("client").to_csv(folder / "matrix.csv")
    long = matrix.rename_axis("client").reset_index().melt("client", None, "arm", "mean")
    return [means, instance, folder / "i.json", folder / "matrix.csv", matrix, long]


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: "+".join(case["options"]))
def test_every_source_takes_every_question(case, tmp_path):
    options = {"epsilon": 0.0} | case["options"]
    for source in sources(REFERENCE["means"], tmp_path):
        instance = load_instance(source, **options)
        assert instance.best_arms.tolist() == case["best_arms"]
        assert instance == Instance(REFERENCE["means"], **options)
    assert read_source({"source": "matrix.csv", **options}, tmp_path) == instance


def test_a_tie_loads_only_with_epsilon(tmp_path):
    for source in sources(REFERENCE["ties"]["means"], tmp_path):
        assert load_instance(source, epsilon=0.2).cells.count == 11
        with pytest.raises(InputError, match=r"tied.*--epsilon"):
            load_instance(source, epsilon=0)
    tied = [[1, 0], [0, 1]]
    assert load_instance(tied, client_weights={"c1": 1, "c2": 2}).best_arms.tolist() == [1, 1]
    with pytest.raises(InputError, match="tied"):
        load_instance(tied, client_weights={"c1": 1, "c2": 1})


def test_flags_reach_a_named_instance(tmp_path):
    flags = ["--epsilon", 0.1, "--local-weight", 0.5, "--client-weights", "1,5,2,1", "--minimize"]
    fedbai_json("describe", "misleading", *flags, "--save", tmp_path / "i.json")
    question = {"epsilon": 0.1, "local_weight": 0.5, "client_weights": [1, 5, 2, 1]}
    expected = load_instance("misleading").replace(**question, minimize=True)
    assert load_instance(tmp_path / "i.json") == expected
    fedbai_json("describe", tmp_path / "i.json", "--save", tmp_path / "again.json")
    assert load_instance(tmp_path / "again.json") == expected


def test_minimize_keeps_the_gap_of_a_random_instance():
    instance = load_instance("random", clients=2, arms=6, gap=0.3, minimize=True)
    assert instance.gaps[instance.gaps > 0].min() == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("given", "weights"),
    [("beds", [2, 7]), ("samples", [4, 5]), ({"b": 3, "a": 1}, [1, 3]), (range(1, 3), [1, 2])],
)
def test_client_weights_follow_the_sorted_clients(given, weights):
    assert load_instance(RAW, client_weights=given).client_weights.tolist() == weights


def test_a_matrix_column_of_weights_is_no_arm():
    table = pd.DataFrame({"client": [*"ab"], "x": [1, 0], "beds": [2, 7], "y": [0, 1]})
    instance = load_instance(table, client_weights="beds")
    assert (instance.arm_names, instance.client_weights.tolist()) == (("x", "y"), [2, 7])


def test_sigma_by_cell(tmp_path):
    RAW.to_csv(tmp_path / "t.csv", index=False)
    fedbai_json("describe", tmp_path / "t.csv", "--sigma", "cell", "--save", tmp_path / "i.json")
    expected = RAW.groupby(["client", "arm"])["reward"].std().unstack()
    np.testing.assert_allclose(load_instance(tmp_path / "i.json").sigmas, expected)
    resampled = load_instance(RAW, rewards="resample", sigma="cell", client_weights="samples")
    assert resampled.sigmas.tolist() == [[1, 2], [2.5, 0.5]]
    later = load_instance(RAW, rewards="resample")
    assert load_instance(later, sigma="cell", client_weights="samples") == resampled


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (RAW, {"epsilon": -1}, "epsilon must be .* at least 0"),
        (RAW, {"local_weight": 1.5}, "local_weight must be .* at most 1"),
        (RAW, {"minimize": "yes"}, "true or false"),
        (RAW, {"sigma": 0}, "sigma must be .* above 0"),
        (RAW, {"sigma": "cells"}, "or 'cell'"),
        (RAW, {"sigma": [[1, 2, 3]]}, r"shape \(2, 2\)"),
        (RAW[:-1], {"sigma": "cell"}, "client 'a' and arm 'y' has only one sample.*--min-samples"),
        (RAW.replace({"reward": {8: 4}}), {"sigma": "cell"}, "'a' and arm 'y' has no spread"),
        (RAW, {"client_weights": [1, 0]}, "above 0"),
        (RAW, {"client_weights": 3}, "each of the 2 clients"),
        (RAW, {"client_weights": {"a": 1}}, "weight of client 'b'"),
        (RAW, {"client_weights": {"a": 1, "c": 1}}, "names 'c'"),
        (RAW, {"client_weights": "bed"}, "Did you mean 'beds'"),
        (RAW.assign(beds=range(9)), {"client_weights": "beds"}, "Client 'b' has the weights"),
        (RAW.assign(beds=0), {"client_weights": "beds"}, "Client 'a' needs a weight above 0"),
        (DATA / "overlap-1.csv", {"sigma": "cell"}, "only means"),
        (DATA / "overlap-1.csv", {"client_weights": "samples"}, "--count-column"),
        ("wheat", {"sigma": "cell"}, "needs a table"),
        ("random", {"client_weights": "beds"}, "only a table has columns"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_values_are_named(source, options, message):
    with pytest.raises(InputError, match=message):
        load_instance(source, **options)
