"""Numbers as spreadsheets write them: decimal commas, grouped thousands, typographic minus."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{groups} '’][0-9]{{3}})+([{decimal}][0-9]*)?")
    for decimal, groups in ((".", ","), (",", "."))
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def read_number(cell: str, decimal: str) -> float | None:
    text = cell.translate(_TYPOGRAPHY).strip()
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-+0-9{decimal}]", "", text)
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            readable = [mark for mark in ".," if read_number(cell, mark) is not None]
            if len(readable) == 1:
                return readable[0]
    return None
