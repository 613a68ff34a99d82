"""The tables that trials, A/B tests and benchmarks produce."""

import csv
import io
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from fedbai_env import InputError, Instance, load_instance, theory
from fedbai_env.datasets.documents import read_source
from fedbai_env.datasets.loading import read_instance
from fedbai_env.tables import bulk, reader
from helpers import DATA, fedbai_json

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TABLES = DATA / "tables"
CASES = json.loads((TABLES / "expected.json").read_text("utf-8"))
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])


def keywords(flags):
    found = {}
    for flag, value in zip(flags, [*flags[1:], "--"], strict=False):
        if flag.startswith("--"):
            found.setdefault(flag[2:].replace("-", "_"), []).append(value[:2] == "--" or value)
    return {name: values if len(values) > 1 else values[0] for name, values in found.items()}


def saved_as(path, form, folder):
    rows = list(csv.reader(path.read_text("utf-8").splitlines()))
    if form in ("pandas", "polars"):
        return pd.read_csv(path) if form == "pandas" else pl.read_csv(path)
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([float(c) if re.fullmatch(r"[\d.]+", c) else c or None for c in row])
        book.save(folder / "table.xlsx")
        return folder / "table.xlsx"
    encoding, delimiter, mark = form
    rows = [[cell.replace(".", mark) or "NA" * (delimiter == " ") for cell in row] for row in rows]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    (folder / "table.txt").write_bytes(text.getvalue().encode(encoding))
    return folder / "table.txt"


FORMS = [
    ("utf-8-sig", ",", "."),
    ("utf-8", ",", ","),
    ("cp1252", ";", ","),
    ("utf-16", "\t", ","),
    ("utf-16-le", "|", "."),
    ("utf-8", " ", "."),
    *("xlsx", "pandas", "polars"),
]


@each_case
@pytest.mark.parametrize("form", FORMS, ids=repr)
def test_the_expected_reading_in_every_form(case, form, tmp_path):
    source, options = saved_as(TABLES / case["file"], form, tmp_path), keywords(case["flags"])
    if "describe" not in case:
        with pytest.raises(InputError) as refusal:
            read_instance(source, options)
        assert case["or_names"][0] in str(refusal.value).replace(",", ".")
        return
    instance, notes = read_instance(source, options)
    expected = case["describe"]
    answers = [instance.arm_names[arm] for arm in instance.best_arms]
    assert dict(zip(instance.client_names, answers, strict=True)) == expected["best_arms"]
    assert (instance.cells.shape[1], instance.cells.count) == (expected["arms"], expected["cells"])
    if case["file"] == "mean_sd_cells.csv":  # Only one row has deviations.
        assert instance.sigma == pytest.approx(0.205**0.5)
        assert "σ leaves out 4 cells" in notes.warnings[0]
        return
    assert instance.sigma == pytest.approx(expected["sigma"], rel=1e-5)
    hardness = theory.characteristic_time(instance)
    assert hardness == pytest.approx(expected["characteristic_time"], rel=1e-5)
    assert all(name in str(notes.dropped) for name in case.get("or_names", []))
    assert all(name in str(notes.warnings) for name in case.get("and_names", []))
    assert bool(notes.warnings) == ("and_names" in case)


@pytest.mark.parametrize("case", [c for c in CASES if c["flags"]], ids=lambda case: case["file"])
def test_flags_and_keys_agree_with_keywords(case, tmp_path):
    path, options = TABLES / case["file"], keywords(case["flags"])
    facts = fedbai_json("describe", path, *case["flags"], "--save", tmp_path / "i.json")
    assert facts["best_arms"] == case["describe"]["best_arms"]
    assert load_instance(tmp_path / "i.json") == load_instance(path, **options)
    assert read_source({"source": path.name, **options}, TABLES) == load_instance(path, **options)


@pytest.mark.parametrize("case", CASES[7:], ids=lambda case: case["file"])
def test_the_quick_reader_takes_every_long_table(case, monkeypatch):
    path, options = TABLES / case["file"], keywords(case["flags"])
    careful, notes = read_instance(path, options)
    monkeypatch.setattr(bulk, "SMALLEST_BYTES", 0)
    monkeypatch.setattr(bulk, "_BLOCK_CHARACTERS", 40)
    monkeypatch.delattr(reader, "read_records")
    assert read_instance(path, options) == (careful, notes)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_text(text.replace(" | ", "\n"), "utf-8")
        return read_instance(tmp_path / "t.csv", options)

    return read


@pytest.fixture
def plots():
    rng = np.random.default_rng(0)
    names = {"client": rng.choice([*"abc"], 300), "arm": rng.choice([*"xyz"], 300)}
    return pd.DataFrame({**names, "batch": rng.integers(3, size=300), "reward": rng.random(300)})


@pytest.mark.parametrize("options", [{}, {"sigma": "cell", "client_weights": "samples"}])
@pytest.mark.parametrize(
    ("groups", "columns", "flags"),
    [
        ([], {"mean": "mean", "std": "std", "count": "count"}, {}),
        ([], {"Mean": "mean", "S.D.": "std", "Total": "count"}, {}),
        ([], {"mean": "mean", "Std. Deviation (kg)": "std", "Sample size": "count"}, {}),
        ([], {"mean": "mean", "SEM": "sem", "N": "count"}, {}),
        ([], {"t_mean": "mean", "t_sd": "std", "t_n": "count"}, {"reward_column": "t_mean"}),
        ([], {"mean": "mean", "s": "std", "k": "count"}, {"sd_column": "s", "count_column": "k"}),
        (["batch"], {"y": "mean", "sd": "std", "n": "count"}, {"reward_column": "y"}),
    ],
)
def test_summaries_give_what_their_observations_give(plots, groups, columns, flags, options):
    table = plots.groupby(["client", "arm", *groups])["reward"].agg(**columns).reset_index()
    raw, summed = load_instance(plots, **options), load_instance(table, **flags, **options)
    np.testing.assert_allclose(summed.means, raw.means)
    np.testing.assert_allclose(summed.sigmas, raw.sigmas)
    np.testing.assert_allclose(summed.arm_means, raw.arm_means)


def test_successes_give_what_their_outcomes_give(plots):
    plots["reward"] = plots["reward"] < 0.3
    groups = plots.groupby(["client", "arm", "batch"])["reward"]
    table = groups.agg(won="sum", of="size").reset_index()
    for rewards in ("bernoulli", "gaussian"):
        options = {"rewards": rewards, "client_weights": "samples"}
        raw = load_instance(plots, **options)
        summed = load_instance(table, reward_column="won", total_column="of", **options)
        np.testing.assert_allclose([summed.sigma, *summed.arm_means], [raw.sigma, *raw.arm_means])


def test_yes_and_no_in_any_case(read):
    instance, _ = read("arm,reward | x,YES | x,no | x, Yes | y,FALSE | y,tRUE | y,NA | y,0")
    np.testing.assert_allclose(instance.means, [[2 / 3, 1 / 3]])


def test_spreads_without_counts_weigh_alike(read):
    instance, notes = read("client,arm,mean,sd,note | a,x,1,3,new | a,y,2,4, | a,z,0,,")
    assert instance.sigma == pytest.approx(12.5**0.5)
    assert "arm 'z'" in notes.warnings[0]
    assert notes.remarks[-1] == "Columns not used: 'note'."
    assert read("client,arm,mean,sd | a,x,1,3 | a,y,2,4", sd_column="")[0].sigma == 1


def test_nitrogen_is_no_count(read):
    instance, notes = read("client,arm,N,reward | a,x,0,1 | a,x,100,3 | a,y,0,4 | a,y,50,6")
    assert instance.means.tolist() == [[2, 5]]
    assert notes.remarks == ["Columns not used: 'N'."]
    assert "not used: 'size'" in read("client,arm,mean,size | a,x,1,1.3 | a,y,2,7")[1].remarks[0]


def test_successes_with_no_total_get_a_warning(read):
    notes = read("arm,won,n | x,30,200 | y,12,50", reward_column="won", sigma=1)[1]
    assert "--total-column 'n'" in notes.warnings[0]


def test_several_columns_make_an_arm_or_a_matrix_client(read):
    table = "drug,dose,reward | p,1,1 | p,1,2 | p,2,3 | q,1,4"
    assert read(table, arm_column=("drug", "dose"))[0].arm_names == ("p / 1", "p / 2", "q / 1")
    table = "site,year,x,y | a,2021,1,2 | a,2022,3,5"
    instance, _ = read(table, client_column=np.array(["site", "year"]))
    assert instance == Instance([[1, 2], [3, 5]], 1, ["a / 2021", "a / 2022"], ["x", "y"])


@pytest.mark.parametrize("value", [0.1, 1e9 + 0.1, -7e-12])
@pytest.mark.parametrize("rows", [3, 1000])
def test_rounding_is_no_noise(value, rows):
    with pytest.raises(InputError, match="--sigma"):
        load_instance(pd.DataFrame({"arm": [*"xy"] * rows, "reward": [value, 3 * value] * rows}))


@pytest.mark.parametrize("size", [2, 4, 30])
def test_unequal_spread_is_told_from_chance(size):
    rng = np.random.default_rng(size)

    def warnings(first):
        cells = np.repeat(np.arange(20), size)
        rewards = rng.normal(cells, np.where(cells < 2, first, 1))
        table = pd.DataFrame({"client": cells // 2, "arm": cells % 2, "reward": rewards})
        return str(read_instance(table, {})[1].warnings)

    assert sum("--sigma cell" in warnings(1) for _ in range(10)) == 0
    assert sum("for client '0'" in warnings(100) for _ in range(5)) >= 4


TOTALS = {"reward_column": "k", "total_column": "of"}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("arm,k,of | x,5,4 | y,1,4", TOTALS, "arm 'x' has 5 successes out of 4"),
        ("arm,k,of | x,0.5,4 | y,1,4", TOTALS, "whole numbers"),
        ("arm,k,of | x,1, | y,1,4", TOTALS, "arm 'x' has no total"),
        ("arm,k,all | x,1,2 | y,1,4", TOTALS, "no column 'of'"),
        ("arm,k,of | x,1,2 | y,1,4", TOTALS | {"rewards": "resample"}, "needs raw observations"),
        ("arm,k,of | x,1,2 | y,1,4", TOTALS | {"sigma": "cell"}, "--rewards gaussian"),
        ("arm,k,of | x,1,2 | y,1,4", TOTALS | {"total_column": "k"}, "'k' is named twice"),
        ("arm,mean,sd | x,1,-2 | y,2,1", {}, "arm 'x' has the spread -2"),
        ("arm,mean,sd | x,1,2 | y,2,1 kg", {}, "Line 3: '1 kg' is not a number.*Column 'sd'"),
        ("arm,mean,n | x,1,2.5 | y,2,1", {"count_column": "n"}, "arm 'x' has the count 2.5"),
        ("arm,k,of | x,3,9 | y,1,4", {"reward_column": "k"}, "pass --total-column"),
        ("arm,reward | x,3 | y,1", {"rewards": "bernoulli"}, "arm 'x' have 3.*--total-column"),
        ("arm,reward | x,T | y,F", {}, "'reward' holds neither numbers nor true and false"),
        ("arm,mean | x,1 | y,2", {"min_samples": 2}, "--min-samples does not apply"),
        ("site,arm,mean | a,x,1 | b,x,2", {}, "second mean.*--client-column"),
        ("arm,reward | x,yes | x,2.5 | y,1", {}, "Line 2: 'yes' is not a number, unlike 2.5"),
        ("site,x,wet | a,1,yes | b,2,no", {}, "fewer than two columns of numbers.*'wet'"),
        ("site,x,y | a,5 (10%),4 (8%) | b,3,2", {}, r"Line 2: '5 \(10%\)' is not a number"),
        ("site,x,y | a,n.d.,n.d. | b,3,2 | c,4,1", {}, "Line 2: 'n.d.' is not a number"),
        ("site,x,y | a,<0.1,5* | b,3,2 | c,4,1", {}, "Line 2: '<0.1' is not a number"),
        ("site,x,y | a,lost, | b,3,2 | c,4,1", {}, "Line 2: 'lost' is not a number"),
        ("North,5.1,4.3 | South,4.6,4.9 | East,4.8,4.1", {}, "Line 1 .*unlikely names of arms"),
        ("site,x,y | a,1,2", {"keep": "z"}, "--keep names 'z'"),
    ],
)
def test_faults_are_named(table, options, message, read):
    with pytest.raises(InputError, match=message):
        read(table, **options)


def test_a_wide_title_and_numbers_as_names_get_a_warning(read):
    instance, notes = read("Trial,spring,north | site,x,y | a,1,2")
    assert instance.arm_names == ("x", "y")
    assert "Line 1 (Trial, spring, north) is as wide as the table" in notes.warnings[0]
    doses = "site,0,50,100 | a,4.2,5.9,5.1 | b,3.3,4.1,4.4"
    assert "unlikely names" in read(doses)[1].warnings[0]
    instance, notes = read(doses, client_column="site")
    assert (instance.arm_names, notes.warnings) == (("0", "50", "100"), [])


@pytest.mark.parametrize("twin", ["OLD", "old.", "\uff4f\uff4c\uff44"])
def test_two_spellings_of_a_name_get_a_warning(twin, read):
    assert "spell them alike" in read(f"arm,mean | old,1 | new,5 | {twin},2")[1].warnings[0]
