"""What the commands share: options, output, and the mapping from errors to exit codes."""

import functools
import json
import sys
import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._text import printable
from ..errors import AgentError, InputError

if TYPE_CHECKING:
    from ..harness.results import Result, Results

AGENT_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

#: Every function that ``command`` has decorated.
COMMANDS: list[click.Command] = []

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


@dataclass
class Output:
    """What a command found: as JSON values, as a function that prints it, and as an exit code."""

    document: dict[str, Any]
    show: Callable[[], None]
    code: int = 0
    results: Sequence["Result"] = ()


def note(text: str) -> None:
    """Print on standard error."""
    print(printable(text), file=sys.stderr)


class _Command(click.Command):
    """A command that says what to write when it is given another command's form of a flag."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        flags = {flag for parameter in self.params for flag in parameter.opts}
        # These commands take extra arguments only to refuse them below, with advice.
        ctx.allow_extra_args = {"--agent", "--instance"} <= flags
        try:
            extra = super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            if error.option_name in ("--agent", "-a") and flags & {"agent", "agents"}:
                advice = f"Name the agent with no flag, as in `fedbai {self.name} mine.py`."
            elif error.option_name == "--step-budget" and "--suite" in flags:
                advice = "To rank agents at fixed budgets, give --suite budget-v1."
            else:
                raise
            ctx.fail(f"No such option '{error.option_name}'. {advice}")
        if extra and not ctx.resilient_parsing:
            ctx.fail(
                f"Got unexpected extra argument ({' '.join(extra)}). Put --agent before each "
                "agent, and --instance before an instance."
            )
        return extra


def command(function: Callable[..., Output]) -> click.Command:
    """Make a command, with ``--json``, from a function that returns an ``Output``."""

    @click.command(function.__name__.rstrip("_"), cls=_Command)
    @click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON document.")
    @functools.wraps(function)
    def wrapper(as_json: bool, **options: Any) -> None:
        try:
            # Whatever an agent prints goes to standard error.
            with redirect_stdout(sys.stderr), warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
                output = function(**options)
        except InputError as error:
            output = _error(error, BAD_INPUT)
        except AgentError as error:
            output = _error(error, AGENT_FAILED)
        except KeyboardInterrupt:
            note("Interrupted.")
            output = Output({"error": "Interrupted."}, lambda: None, INTERRUPTED)
        if as_json:
            print(json.dumps(output.document, indent=2, allow_nan=False))
        else:
            output.show()
        sys.exit(output.code)

    COMMANDS.append(wrapper)
    return wrapper


def _error(error: Exception, code: int) -> Output:
    note(f"Error: {error}")
    return Output({"error": str(error)}, lambda: None, code)


def results_output(
    run: Callable[[], "Results"], advice: str = "", study: Path | None = None
) -> Output:
    """Run and report, even after Ctrl-C. An agent fails if it crashes or never stops.

    It is bad input if every run was declined. ``study`` is any folder that keeps the trials.
    """
    from ..harness.evaluate import Interrupted
    from ..reporting.terminal import show_failures, show_results

    try:
        results = run()
        played = [result for result in results if not result.declined]
        if any(result.failure or result.unfinished == result.trials for result in played):
            code = AGENT_FAILED
        else:
            code = 0 if played else BAD_INPUT
    except Interrupted as interruption:
        results, code = interruption.results, INTERRUPTED
        note(f"Interrupted. These are the trials that were finished. {advice}".strip())
    show_failures(results)
    traces = [_trace_command(result, study) for result in results]
    ratios = [
        None if first is result else {"against": first.agent, **result.ratio_to(first).summary()}
        for result, first in zip(results, results.firsts(), strict=True)
    ]
    document = {
        "results": [result.summary() for result in results],
        "ratios": ratios,
        "traces": traces,
        "interrupted": code == INTERRUPTED,
    }
    return Output(document, lambda: show_results(results, traces), code, results)


def _trace_command(result: "Result", study: Path | None) -> str | None:
    """The command that shows a result's first fault, with the flags that this command got."""
    from ..harness import commands

    if result.first_fault is None:
        return None
    if study is not None:
        return commands.stored_trace_command(study, result)
    if result.origin.run is not None:  # A suite, whose store is not kept.
        agent = result.origin.specification
        return commands.trace_command(agent, result.setting, result.first_fault)
    (trace,) = (each for each in COMMANDS if each.name == "trace")
    shared = {option.name for option in trace.params} - {"agent", "as_json", "out"}
    typed = commands.flag_words(typed_flags(shared))
    return commands.command("trace", "--agent", result.agent, *typed, trial=result.first_fault)


def typed_flags(names: Collection[str | None]) -> dict[str, Any]:
    """Those of these flags that the user typed, with their values as ``flag_words`` takes them."""
    context, typed = click.get_current_context(), {}
    for option in context.command.params:
        name = str(option.name)
        source = context.get_parameter_source(name)
        if name in names and source is click.core.ParameterSource.COMMANDLINE:
            value = context.params[name]
            typed[name] = list(value) if option.multiple else value
    return typed


def options(*decorators: Decorator) -> Decorator:
    """Several options as one decorator."""
    return lambda function: functools.reduce(lambda f, d: d(f), reversed(decorators), function)


def jobs_option(default: int | None = None) -> Decorator:
    """``--jobs``. With None, the pool chooses."""
    return click.option(
        "--jobs",
        "-j",
        type=int,
        default=default,
        show_default=True if default else "up to 8 cores, where that pays",
        help="The number of worker processes; -1 for all cores.",
    )


seed_option = click.option("--seed", default=0, show_default=True, help="The seed of all trials.")

confidence_options = options(
    click.option("--delta", type=float, help="The allowed probability of error.  [default: 0.01]"),
    click.option(
        "--log-inv-delta", type=float, help="log(1/delta), in place of --delta when delta is tiny."
    ),
)

scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler."
)
FOLDER = click.Path(path_type=Path)


def given(values: dict[str, Any]) -> dict[str, Any]:
    """The options that the user gave."""
    return {name: value for name, value in values.items() if value is not None}
