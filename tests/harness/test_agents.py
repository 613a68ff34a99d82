import pytest

from fedbai_env import AgentError, InputError
from fedbai_env.harness.agents import load_agent
from helpers import EXAMPLES, FAULTY

HEAD = "from fedbai_env import RoundAgent\n"
AGENT = (
    HEAD
    + "import helper\nclass A(RoundAgent):\n    def plan(self, o):\n        return helper.VALUE\n"
)


def test_the_four_forms_and_arguments(tmp_path):
    odd = tmp_path / "my agent (1) é.py"
    odd.write_bytes((EXAMPLES / "literal_het_ts.py").read_bytes())
    for spec in (
        "het-ts(lam=0.5)",
        "fedbai_agents:Uniform(0.5)",
        f"{odd}(lam=0.5)",
        f"{odd}:LiteralHetTS( lam = .5 )",
    ):
        assert load_agent(spec).agent.lam == 0.5


def test_two_agents_keep_their_own_helpers(tmp_path):
    for value in "12":
        (tmp_path / value).mkdir()
        (tmp_path / value / "agent.py").write_text(AGENT)
        (tmp_path / value / "helper.py").write_text(f"VALUE = {value}")
    one, two = load_agent("1/agent.py", tmp_path), load_agent("agent:A", tmp_path / "2")
    assert (one.agent.plan(None), two.agent.plan(None)) == (1, 2)
    assert [file.name for file in two.files] == ["agent.py", "helper.py"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("hetts", "Did you mean 'het-ts'"),
        ("het-ts(lam=0)", "lam must be"),
        ("het-ts(lambda_=1)", "It takes lam, threshold, allocation"),
        ("het-ts(threshold=mixture)", "quotes around"),
        ("het-ts(lam=1)(2)", "literal"),
        ("het-ts(lam=1, lam=2)", "once"),
        ("het-ts(", "literal"),
        ("missing.py", "cannot read"),
        ("no_such_module:A", "no module"),
        (f"{FAULTY}", "agent classes: Sound, FixedPulls"),
        (f"{FAULTY}:Sond", "Did you mean 'Sound'"),
        ("collections:Counter", "does not derive from Agent"),
    ],
)
def test_bad_specifications(spec, message):
    with pytest.raises(InputError, match=message):
        load_agent(spec)


def test_arguments_are_never_evaluated(tmp_path):
    with pytest.raises(InputError, match="literal"):
        load_agent(f"het-ts(lam=open({str(tmp_path / 'made')!r}, 'w'))")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        (HEAD, InputError, "no agent class"),
        (HEAD + "class A(RoundAgent):\n    def plans(self): ...", InputError, "A must define plan"),
        ("def broken(:", AgentError, "(?s)line 1.*SyntaxError"),
        ("1 / 0", AgentError, "(?s)Traceback.*a.py.*ZeroDivisionError"),
    ],
)
def test_bad_files(source, error, message, tmp_path):
    (tmp_path / "a.py").write_text(source)
    with pytest.raises(error, match=message):
        load_agent("a.py", tmp_path)
