"""One self-contained page: no script, and nothing fetched."""

import io
import json
import warnings
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from ipsc.report.digest import Digest

if TYPE_CHECKING:
    from ipsc.report.figures import Picture

MOST_ROWS = 300
MOST_NOTEBOOK_ROWS = 30


@cache
def templates() -> Environment:
    """The HTML templates, which escape all text that is put into them."""
    return Environment(loader=PackageLoader("ipsc.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True)


def render_report(digest: Digest, pictures: "Sequence[Picture]") -> str:
    """The whole report of a result."""
    others = [name for name in digest.outcome.tables if name not in digest.summary_tables]
    return (
        templates()
        .get_template("report.html")
        .render(
            digest=digest,
            pictures=[(picture, inline_svg(picture)) for picture in pictures],
            main_tables=[digest.cells(name, MOST_ROWS) for name in digest.summary_tables],
            other_tables=[digest.cells(name, MOST_ROWS) for name in others],
            case=json.dumps(digest.problem.to_dict(), indent=2, ensure_ascii=False),
        )
    )


def render_summary(digest: Digest) -> str:
    """The short summary that a notebook shows."""
    tables = [digest.cells(name, MOST_NOTEBOOK_ROWS) for name in digest.summary_tables]
    return templates().get_template("summary.html").render(digest=digest, tables=tables)


def inline_svg(picture: "Picture") -> Markup:
    """A picture as an `<svg>` element."""
    import matplotlib

    text = io.StringIO()
    # Text stays text, so the browser draws the glyphs that matplotlib's own font lacks.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": picture.title}), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        picture.figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    return Markup(svg[svg.index("<svg") :])
