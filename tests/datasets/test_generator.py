from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedbai_env import InputError, load_instance
from fedbai_env.datasets.documents import as_list, read_source
from helpers import fedbai_json


@given(
    st.integers(1, 12),
    st.integers(2, 15),
    st.floats(0.001, 5),
    st.floats(0, 3),
    st.integers(0, 99),
    st.data(),
)
def test_the_shape_and_the_smallest_gap_are_as_asked(clients, arms, gap, spread, seed, data):
    held = data.draw(st.integers(max(2, -(-arms // clients)), arms))
    sizes = {"clients": clients, "arms": arms, "arms_per_client": held}
    means = load_instance("random", **sizes, gap=gap, heterogeneity=spread, seed=seed).means
    assert means.shape == (clients, arms)
    assert (np.isfinite(means).sum(axis=1) == held).all()
    ranked = [np.sort(np.nanmean(means, axis=0)[np.isfinite(row)]) for row in means]
    assert min(row[-1] - row[-2] for row in ranked) == pytest.approx(gap)


def test_heterogeneity_is_the_spread_of_an_arm_over_its_holders():
    means = load_instance("random", clients=3000, heterogeneity=0.7).means
    np.testing.assert_allclose(np.nanstd(means, axis=0), 0.7, rtol=0.06)


def test_only_the_seed_and_the_sizes_decide_who_holds_what():
    first = load_instance("random", clients=8, arms=9)
    harder = load_instance("random", clients=8, arms=9, gap=0.01, heterogeneity=2)
    assert np.array_equal(first.access, harder.access)
    assert np.array_equal(first.best_arms, harder.best_arms)
    assert not np.array_equal(first.access, load_instance("random(clients=8,arms=9,seed=1)").access)


def test_keywords_brackets_entries_and_the_command_line_agree(tmp_path):
    expected = load_instance("random", gap=0.3, clients=np.int64(8), sigma=2)
    assert expected.name == "random(clients=8, gap=0.3)"
    entry = {"source": "random", "clients": 8, "gap": 0.3, "sigma": 2}
    assert read_source(entry, Path()) == expected
    fedbai_json(
        "describe", "random(clients=8, gap=0.3)", "--sigma", 2, "--save", tmp_path / "r.json"
    )
    assert load_instance(tmp_path / "r.json") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("random(8)", "by name"),
        ("random(gap=1, gap=2)", "once"),
        ("random(gap=x)", "plain value"),
        ("random(client=8)", "Did you mean 'clients'"),
        ("random(clients=2.5)", "clients must be a whole number"),
        ("random(gap=0)", "gap must be"),
        ("random(heterogeneity=-1)", "heterogeneity must be"),
        ("random(arms=4, arms_per_client=5)", "at most 4"),
        ("random(clients=2, arms=9, arms_per_client=3)", "arms_per_client to 5"),
        ("random(clients=10_000_000_000)", "above the limit"),
        ("random(sheet='a')", "--sheet does not apply"),
    ],
)
def test_bad_arguments_are_named(text, message):
    with pytest.raises(InputError, match=message):
        load_instance(text)


def test_an_array_or_a_range_is_a_list():
    assert as_list("delta", np.logspace(-1, -2, 2)) == pytest.approx([0.1, 0.01])
    assert as_list("clients", range(2, 5)) == [2, 3, 4]
    assert as_list("agents", "uniform") == ["uniform"]
    assert len(as_list("instances", np.eye(2))) == 1  # A matrix of means.
    with pytest.raises(InputError, match="empty"):
        as_list("delta", np.array([]))
