"""One self-contained page: no script, and nothing fetched."""

import io
import json
import re
import warnings
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, cast

from jinja2 import Environment, PackageLoader
from markupsafe import Markup, escape

from ipsc.core.quantities import Units
from ipsc.report.digest import Digest

if TYPE_CHECKING:
    from ipsc.report.figures import Picture, ShownFigure

MOST_ROWS = 300
MOST_WORK_ROWS = 5000
MOST_NOTEBOOK_ROWS = 30
# These say how the solve went, and not what to do.
SOLVER_PICTURES = ("Convergence",)
SOLVER_TABLES = ("iterations", "meshes")
_LINKED_BAR = re.compile(r'<a xlink:href="#bar-(\d+)-(\d+)"[^>]*>(.*?)</a>', re.DOTALL)


@cache
def templates() -> Environment:
    """The HTML templates, which escape all text that is put into them."""
    return Environment(loader=PackageLoader("ipsc.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True)


def render_report(digest: Digest, pictures: "Sequence[Picture]") -> str:
    """The whole report of a result."""
    from ipsc.report.zoom import zoom_of

    units = digest.units
    drawn = [(picture, inline_svg(picture, units), zoom_of(picture.figure, units)) for picture in pictures]
    others = [name for name in digest.outcome.tables if name not in digest.summary_tables]
    work = digest.work_cells(MOST_WORK_ROWS)
    # The work list has every row of some main tables already.
    repeated = [name for name in digest.summary_tables if work and name in ("batches", "downtime", "runs")]
    return (
        templates()
        .get_template("report.html")
        .render(
            digest=digest,
            pictures=[each for each in drawn if each[0].title not in SOLVER_PICTURES],
            solver_pictures=[each for each in drawn if each[0].title in SOLVER_PICTURES],
            work=work,
            main_tables=[digest.cells(name, MOST_ROWS) for name in digest.summary_tables if name not in repeated],
            other_tables=[digest.cells(name, MOST_ROWS) for name in (*repeated, *others) if name not in SOLVER_TABLES],
            solver_tables=[digest.cells(name, MOST_ROWS) for name in others if name in SOLVER_TABLES],
            case=json.dumps(digest.problem.to_dict(), indent=2, ensure_ascii=False),
        )
    )


def render_summary(digest: Digest) -> str:
    """The short summary that a notebook shows."""
    tables = [digest.cells(name, MOST_NOTEBOOK_ROWS) for name in digest.summary_tables]
    return templates().get_template("summary.html").render(digest=digest, tables=tables)


def inline_svg(picture: "Picture", units: Units | None = None) -> Markup:
    """A picture as an `<svg>` element. Each bar of a Gantt chart gets a title, which a browser shows on hover."""
    import matplotlib

    from ipsc.report.zoom import details_of

    text, figure = io.StringIO(), cast("ShownFigure", picture.figure)
    # Text stays text, so the browser draws the glyphs that matplotlib's own font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": picture.title}), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))

    def with_title(link: re.Match[str]) -> str:
        chart = figure.charts[int(link[1])]
        details = details_of(chart.bars[int(link[2])], units if chart.ax in figure.time_axes else None)
        return f'<g class="bar"><title>{escape(details)}</title>{link[3]}</g>'

    svg = _LINKED_BAR.sub(with_title, text.getvalue())
    return Markup(svg[svg.index("<svg") :])
