"""A study's report: one HTML page, and its figures and tables as files."""

import base64
from itertools import chain
from os import PathLike
from pathlib import Path

import jinja2

from .._files import write_text
from .._text import printable
from ..errors import InputError
from ..harness.verdicts import format_delta
from ..studies.store import open_store
from .channel_figure import channel_figures
from .comparisons import ratio_table
from .exports import markdown_table, write_trials
from .figures import study_figures
from .latex import latex_table
from .series import Series
from .style import save_both, styled
from .table import summary_table


def report(
    folder: str | PathLike[str], out: str | PathLike[str] | None = None, *, everything: bool = False
) -> Path:
    """Report on the study in ``folder``, and return the path of the self-contained HTML page.

    Args:
        out: where the files go. The default is ``folder`` itself.
        everything: include the runs of agents and instances that have since changed or gone.
    """
    with open_store(folder) as store:
        results, provenance = store.results(everything), store.provenance()
    if not results:
        raise InputError(f"{folder} holds no runs yet. Run the sweep again.")
    target = Path(folder if out is None else out)
    table = summary_table(results, context=True)
    write_text(target / "summary.md", markdown_table(*table))
    write_text(target / "summary.tex", latex_table(*table))
    write_trials(target / "trials.csv", results)
    agents, figures = Series(results), []
    main = [r for r in results if r.setting.channel == results[0].setting.channel]
    with styled():
        for name, _, caption, figure in chain(
            study_figures(main, agents),
            channel_figures(results, agents),
        ):
            png = save_both(figure, target / "figures", name).read_bytes()
            figures.append(
                (caption, base64.b64encode(png).decode(), round(96 * figure.get_figwidth() * 1.15))
            )
    templates = jinja2.Environment(loader=jinja2.PackageLoader(str(__package__)), autoescape=True)
    templates.filters |= {"delta": format_delta, "printable": printable}
    page = templates.get_template("report.html").render(
        title=Path(folder).resolve().name,
        results=results,
        summary=table,
        ratios=ratio_table(results),
        figures=figures,
        everything=everything,
        **provenance,
    )
    write_text(target / "report.html", page)
    return target / "report.html"
