"""A pandas DataFrame as rows of cells."""

import json
import math
from collections.abc import Iterator
from datetime import date, timedelta
from numbers import Real
from typing import Any

from ipsc.sheets.grids import Cell, Grid


class FrameGrid(Grid):
    """The first row holds the names of the columns. An index is a column too, unless it only numbers the rows."""

    name = "DataFrame"

    def __init__(self, frame: Any) -> None:
        self._frame = frame if frame.ndim == 2 else frame.to_frame("value")

    def rows(self) -> Iterator[list[Cell]]:
        """The headings, and then the cells of each row."""
        frame = self._frame
        levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
        levels = [level for level in levels if _holds_names(level, frame)]
        yield [_heading(name) for name in (*(level.name for level in levels), *frame.columns)]
        for at, values in enumerate(frame.itertuples(index=False, name=None)):
            yield [_cell(value) for value in (*(level[at] for level in levels), *values)]

    def row_name(self, row: int) -> str:
        """The row's label in the index."""
        return str(self._frame.index[row - 2])


def _holds_names(level: Any, frame: Any) -> bool:
    if level.name is not None:
        return level.name not in list(frame.columns)
    is_matrix = len(level) > 0 and set(level) == set(frame.columns)
    return level.dtype.kind not in "iu" or is_matrix


def _heading(name: Any) -> Cell:
    """The levels of a heading such as ("target", "Cb") are joined with dots."""
    return ".".join(str(part) for part in name if part != "") if isinstance(name, tuple) else _cell(name)


def _cell(value: Any) -> Cell:
    import pandas as pd

    if hasattr(value, "tolist"):
        value = value.tolist()  # numpy's scalars and arrays
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, default=_cell)
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, timedelta):
        return str(timedelta(seconds=value.total_seconds()))
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    return value.isoformat() if isinstance(value, date) else str(value).strip()
