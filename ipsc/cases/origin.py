"""What the reader of a case workbook hands to the loader, beside the case's plain data."""

from dataclasses import dataclass, field
from typing import Any

# The key under which a case's plain data carry their Origin.
ORIGIN = "$origin"


@dataclass
class Origin:
    """`places` gives the cell of each key, and `notes` say what was skipped or guessed.

    `inner_sheets` holds, by key path, the sheets that lie within a row of another sheet.
    """

    places: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    inner_sheets: dict[str, Any] = field(default_factory=dict)
