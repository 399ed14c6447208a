"""The report of a sweep, as one HTML page."""

from ipsc.report.html import inline_svg, templates
from ipsc.sweeps.plots import pictures
from ipsc.sweeps.view import View

MOST_ROWS = 1000


def sweep_page(view: View) -> str:
    """The page with the comparison plots, the comparison tables and the table of points."""
    drawn = [(picture, inline_svg(picture)) for picture in pictures(view)]
    tables = [*view.comparisons(MOST_ROWS), view.points(MOST_ROWS)]
    return templates().get_template("sweep.html").render(digest=view, pictures=drawn, tables=tables)
