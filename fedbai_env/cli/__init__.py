"""The ``fedbai`` command. Commands import what they need when they run, so ``--help`` is quick."""

import click

from .. import __version__
from .checking import check, grade
from .running import describe, list_, run
from .studies import rank, report, reproduce, sweep


@click.group(
    commands=[run, describe, list_, check, grade, sweep, report, rank, reproduce],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="fedbai")
def main() -> None:
    """Federated best-arm identification: compare agents, and see whether they are δ-PAC.

    Start with `fedbai run`. Exit codes: 0 success, 1 an agent failed, 2 bad input.
    """
