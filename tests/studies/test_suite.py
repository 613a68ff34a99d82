import pytest

from fedbai_env import CheckReport
from fedbai_env.audit.findings import Finding
from fedbai_env.reporting.ranking import ranking_table
from fedbai_env.studies.study import read_study
from fedbai_env.studies.suite import rank
from helpers import EXAMPLES, FAULTY, fedbai, fedbai_json

WRONG = FAULTY.with_name("wrong_agents.py")


def summary(agent, ratio, bound=True):
    ratios = [ratio, None] if bound else [None, ratio]
    return {
        **dict(zip(("ratio_to_lower_bound", "ratio_to_reference"), ratios, strict=True)),
        "agent": agent,
        "instance": "wheat",
        "guarantee": "proven",
        "rounds_mean": 5,
        "errors": 0,
        "trials": 9,
        "unfinished": 0,
        "failure": None,
        "verdict": "certified",
    }


@pytest.mark.parametrize("bound", [True, False])
def test_only_agents_that_passed_are_ranked_however_fast_the_others(bound):
    audits = {
        "het-ts": CheckReport("", [Finding("not-delta-pac (gap)", "", "", "")], []),
        "uniform": CheckReport("", [], [], ["Time ran out."]),
        "top-two": CheckReport("", [], []),
        "block-ts": None,
    }
    summaries = [summary(agent, 1 + speed) for speed, agent in enumerate(audits)]
    summaries += [summary(agent, 4 + 4 * speed, bound) for speed, agent in enumerate(audits)]
    rows = rank(read_study({"agents": [*audits], "instances": "wheat"}), summaries, audits)
    assert [(row["rank"], row["agent"], row["audit"]) for row in rows] == [
        (1, "top-two", "passed"),
        (2, "block-ts", "built-in"),
        (None, "uniform", "unsettled"),
        (None, "het-ts", "failed"),
    ]
    assert rows[0]["ratio_to_lower_bound" if bound else "ratio_to_reference"] == pytest.approx(6)
    assert ("× bound" in ranking_table(rows)[0]) == bound
    assert rows[3]["faults"] == ["failed the audit: not-delta-pac (gap)"]


@pytest.mark.slow
def test_the_suite_ranks_sound_agents_only(tmp_path):
    wrong = [f"{WRONG}:{name}" for name in ("NoTimeTerm", "GivesUp")]
    faulty = [f"{FAULTY}:{name}" for name in ("LocalBest", "NeverStops")]
    sound = str(EXAMPLES / "my_agent.py")
    arguments = "rank", sound, *wrong, *faulty, "--trials", 4, "--out", tmp_path
    rows = {row["agent"]: row for row in fedbai_json(*arguments, code=1)["ranking"]}
    assert rows["block-ts"]["rank"] < rows[sound]["rank"] < rows["uniform"]["rank"]
    assert (rows["block-ts"]["audit"], rows[sound]["audit"]) == ("built-in", "passed")
    assert rows["block-ts"]["refereed"]
    assert rows["het-ts(threshold='block')"]["refereed"]
    assert not rows["het-ts"]["refereed"]
    assert "violated δ on misleading" in rows[faulty[0]]["faults"]
    for agent in (*wrong, *faulty):
        assert (rows[agent]["rank"], rows[agent]["audit"]) == (None, "failed")
    # The folder has the whole audit, so no time is needed for it.
    text = fedbai(
        "rank", sound, wrong[0], "--trials", 4, "--out", tmp_path, "--budget", 0.001
    ).stdout
    assert f"{sound} passed the check" in text
    assert f"{wrong[0]}: failed the audit: not-delta-pac (gap)" in text
    assert "Reproduce: fedbai run" in text


@pytest.mark.slow
def test_the_papers_suite_has_a_reference_in_place_of_the_bound():
    ranking = fedbai_json("rank", "--suite", "papers-v1", "--trials", 2, "--budget", 0.001)[
        "ranking"
    ]
    # The paper's threshold is proven for Gaussian rewards only, so here it needs an audit.
    assert {row["agent"] for row in ranking if row["audit"] != "built-in"} == {"het-ts", "uniform"}
    assert all(row["ratio_to_reference"] for row in ranking[:-2])
    assert not any(row["ratio_to_lower_bound"] for row in ranking)
