"""The short summary of a result. Every string goes in as `Text`, so that no name is read as markup."""

import io
from dataclasses import dataclass

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from ipsc.report.digest import Cells, Digest

MOST_ROWS = 30
COLUMN_GAP = 2
TONE_STYLES = {"good": "bold green", "fair": "bold yellow", "bad": "bold red"}


def summary(digest: Digest) -> RenderableType:
    """The verdict, the answer, what needs attention, the main tables, what would help, and the solver's figures."""
    parts: list[RenderableType] = [
        Text(digest.title, style="bold"),
        Text(digest.verdict, style=TONE_STYLES[digest.tone]),
        _pairs(digest.headline),
        *(Text(f"! {warning}", style="yellow") for warning in digest.warnings),
        *(Text(f"- {note}") for note in digest.notes),
    ]
    for name in digest.summary_tables:
        parts += [Text(), FittedTable(digest.cells(name, MOST_ROWS))]
    if digest.advice:
        parts += [Text(), Text("What would help", style="bold"), *(Text(f"- {line}") for line in digest.advice)]
    for pairs in filter(None, (digest.metrics, digest.solver_figures)):
        parts += [Text(), _pairs(pairs)]
    return Group(*parts)


def summary_text(digest: Digest) -> str:
    """The summary as plain text."""
    return plain_text(summary(digest))


def plain_text(content: RenderableType) -> str:
    """What rich would print, without colours."""
    text = io.StringIO()
    Console(file=text, width=120, color_system=None, force_jupyter=False).print(content)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


@dataclass(frozen=True)
class FittedTable:
    """A table that breaks its lines between words only. Columns that do not fit go on below, after the first again."""

    cells: Cells

    def __rich_console__(self, _: Console, options: ConsoleOptions) -> RenderResult:
        cells = self.cells
        columns = list(zip(cells.headings, *cells.rows, strict=True))
        natural = [max(map(cell_len, column)) or 1 for column in columns]
        narrowest = [max((cell_len(word) for text in column for word in text.split()), default=1) for column in columns]
        for number, group in enumerate(_column_groups(narrowest, options.max_width)):
            headings, numeric = [cells.headings[at] for at in group], [cells.numeric[at] for at in group]
            rows = [[row[at] for at in group] for row in cells.rows]
            table = cells_table(Cells(cells.name, headings, numeric, rows, cells.left_out))
            widths = [natural[at] for at in group]
            _narrow(widths, [narrowest[at] for at in group], options.max_width)
            for column, width in zip(table.columns, widths, strict=True):
                column.max_width = width
            if number:
                yield Text()
            yield table


def _column_groups(narrowest: list[int], room: int) -> list[list[int]]:
    groups = [[0]]
    for at in range(1, len(narrowest)):
        if len(groups[-1]) > 1 and _table_width([narrowest[column] for column in (*groups[-1], at)]) > room:
            groups.append([0])
        groups[-1].append(at)
    return groups


def _narrow(widths: list[int], narrowest: list[int], room: int) -> None:
    """Take from the widest column that can spare it, until the table fits."""
    for _ in range(_table_width(widths) - room):
        if spare := [at for at, width in enumerate(widths) if width > narrowest[at]]:
            widths[max(spare, key=lambda at: widths[at])] -= 1


def _table_width(widths: list[int]) -> int:
    return sum(widths) + COLUMN_GAP * (len(widths) - 1)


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
    grid.add_column(no_wrap=True)
    grid.add_column(justify="right", overflow="fold")
    for name, value in pairs:
        grid.add_row(Text(name), Text(value))
    return grid
