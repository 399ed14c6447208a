"""Which samples a historian's quality flags mark as bad."""

import re
from collections.abc import Sequence

import numpy as np

from ipsc.core.text import listed
from ipsc.sheets.cells import bare
from ipsc.sheets.layout import Layout
from ipsc.sheets.log_blocks import label_text

_GOOD = re.compile(r"good\b|good[A-Z_]|ok$|valid$", re.I)
_BAD = re.compile(r"bad|uncertain|invalid|questionable|doubtful|suspect|no ?data|i/o timeout|comm fail", re.I)
# In OPC Classic, the two highest bits of a code's low byte are set if the value is good.
_OPC_GOOD = range(192, 220)


def bad_samples(flags: np.ndarray, layout: Layout, position: int, declared: Sequence[str]) -> np.ndarray:
    """Mark the bad samples, given the flags of a column as bytes. `declared` are the good flags, if the case says."""
    distinct, of_sample = np.unique(flags, return_inverse=True)
    words = [label_text(flag) for flag in distinct.tolist()]
    bad = _bad_flags({word for word in words if word}, bare(layout.headings[position]), declared)
    if bad is None:
        cure = "If they are quality flags, list the good ones under good_quality."
        layout.note(f"not used, because its values are unknown: {listed(words, 5)}. {cure}", None, position)
        return np.zeros(len(flags), bool)
    if bad:
        layout.note(f"samples with these flags count as missing: {listed(sorted(bad), 5)}.", None, position)
    return np.array([word in bad for word in words], bool)[of_sample]


def _bad_flags(flags: set[str], heading: str, declared: Sequence[str]) -> set[str] | None:
    """None if it cannot be told. Historians disagree on numbers: 0 is good for some, and bad for others."""
    if declared:
        return {flag for flag in flags if flag.casefold() not in map(str.casefold, declared)}
    good = set(filter(_GOOD.match, flags))
    # A status that is OK or LOW tells of the plant, and its samples are the very failures that are looked for.
    may_be_alarms = ("status" in heading or "flag" in heading) and all(flag.lower() == "ok" for flag in good)
    if good and not may_be_alarms:
        return flags - good
    if bad := set(filter(_BAD.match, flags)):
        return bad
    if all(flag.isdecimal() for flag in flags):
        if good := {flag for flag in flags if int(flag) in _OPC_GOOD}:
            return flags - good
        if "validity" in heading and "1" in flags:
            return flags - {"1"}
    return set() if len(flags) <= 1 else None
