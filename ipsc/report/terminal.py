"""The short summary of a result. Every string goes in as `Text`, so that no name is read as markup."""

import io

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from ipsc.report.digest import Cells, Digest

MOST_ROWS = 30
TONE_STYLES = {"good": "bold green", "fair": "bold yellow", "bad": "bold red"}


def summary(digest: Digest) -> RenderableType:
    """The verdict, the main figures, the notes and the main tables."""
    parts: list[RenderableType] = [
        Text(digest.title, style="bold"),
        Text(digest.verdict, style=TONE_STYLES[digest.tone]),
        _pairs(digest.figures),
        *(Text(f"- {remark}") for remark in digest.remarks),
    ]
    for name in digest.summary_tables:
        parts += [Text(), cells_table(digest.cells(name, MOST_ROWS))]
    if digest.metrics:
        parts += [Text(), _pairs(digest.metrics)]
    return Group(*parts)


def summary_text(digest: Digest) -> str:
    """The summary as plain text."""
    return plain_text(summary(digest))


def plain_text(content: RenderableType) -> str:
    """What rich would print, without colours."""
    text = io.StringIO()
    Console(file=text, width=120, color_system=None, force_jupyter=False).print(content)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def cells_table(cells: Cells) -> Table:
    """A table for the terminal."""
    caption = Text(f"and {cells.left_out} more rows") if cells.left_out else None
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, caption=caption)
    for heading, numeric in zip(cells.headings, cells.numeric, strict=True):
        table.add_column(Text(heading), justify="right" if numeric else "left", overflow="fold")
    for row in cells.rows:
        table.add_row(*map(Text, row))
    return table


def _pairs(pairs: list[tuple[str, str]]) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column()
    grid.add_column(justify="right")
    for name, value in pairs:
        grid.add_row(Text(name), Text(value))
    return grid
