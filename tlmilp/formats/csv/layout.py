"""Finding a file's delimiter, its header, and a row of units under that."""

import contextlib
import csv
import re
from collections.abc import Collection, Iterable
from itertools import islice
from typing import NamedTuple

from tlmilp.errors import InputError
from tlmilp.formats.csv.numerals import read_number
from tlmilp.logic.names import RESERVED, TRUTHS

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 50
_SYMBOL = r"[nuµμmcdhkMG]?(m|s|g|A|V|W|Wh|Ah|J|N|Nm|Hz|Pa|bar|K|T|l|L|Ω|[oO]hm|rad|mol|B|VA|var)"
_WORD = r"(?i:[°º]?[CF]|°|deg(rees?|[CF])?|%|-|rpm|mph|kph|kmh|km|psi|ft|in|lbf?|kn|min|hr?|d|secs?|ppm|dBm?"
_WORD += r"|pu|bool|counts?|(milli|micro)?seconds?|met(er|re)s?|volts?|amps?|percent|hours?|minutes?|[hms:.]{5,})"
_UNIT = re.compile(rf"[\[(].*[\])]|(1/)?(({_SYMBOL}|{_WORD})(\^?-?[\d²³])?[/*·. ]?){{1,4}}")

Row = tuple[int, list[str]]  # the line that it ends on, and its cells


class Layout(NamedTuple):
    delimiter: str
    names: list[str]
    header_line: int
    last_line: int  # before the samples
    units: dict[str, str]


def words_of(texts: Iterable[object]) -> set[str]:
    """All that could be a column's name, in folded case."""
    text = "\n".join(one for one in texts if isinstance(one, str))
    found = re.findall(r"`([^`\n]+)`|(?<![\w.])([^\W\d][\w.]*)", text)
    return {(quoted or word).casefold() for quoted, word in found if word not in RESERVED}


def layout_of(lines: Iterable[str], wanted: Collection[str]) -> Layout:
    """The delimiter and the header that name the most wanted columns, and best fit the rows below."""
    head, candidates = list(islice(lines, 4 * _HEADER_WITHIN)), []
    for preference, delimiter in enumerate(_DELIMITERS):
        rows = _first_rows(head, delimiter)
        for index, (line, cells) in enumerate(rows[:_HEADER_WITHIN]):
            names = [cell.strip().lstrip("#").strip().removeprefix("'") for cell in cells]
            if not any(re.match(r"\W{0,2}[^\W\d]", name) for name in names):
                continue
            below, last_line, units = rows[index + 1 : index + 7], line, {}
            if len(below) > 1 and _are_units(below[0][1]):
                last_line, units, below = below[0][0], dict(zip(names, below[0][1], strict=False)), below[1:]
            numeric = bool(below) and any(map(_is_number, below[0][1]))
            fits = all(not any(row[len(names) :]) for _, row in below)
            named = len({name.casefold() for name in _column_names(names, below, index)}.intersection(wanted))
            named *= delimiter != " " or not below or len(below[0][1]) >= len(names)  # or the space is within a name
            score = (
                named,
                numeric,
                fits,
                delimiter != " ",
                not units or len(units) == len(below[0][1]),
                -line,
                len(names),
                -preference,
            )
            candidates.append((score, Layout(delimiter, names, line, last_line, units)))
    if not candidates:
        cause = "there is no header" if "".join(head).strip() else "the file is empty"
        raise InputError(f"{cause}. Write a row of names, and then a row of numbers for each step.")
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _column_names(cells: list[str], below: list[Row], index: int) -> list[str]:
    """A later row with numbers in it is more likely a sample, and its words are labels unless numbers follow them."""
    if index == 0 or not any(map(_is_number, cells)):
        return cells
    return [cell for place, cell in enumerate(cells) if any(_is_number("".join(row[place:][:1])) for _, row in below)]


def _first_rows(lines: list[str], delimiter: str) -> list[Row]:
    reader, rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), list[Row]()
    with contextlib.suppress(csv.Error):  # under the wrong delimiter, a wide row is one cell past the module's limit
        for cells in reader:
            rows += [(reader.line_num, cells)] if any(cell.strip() for cell in cells) else []
            if len(rows) > _HEADER_WITHIN + 6 or (len(rows) > 6 and len(cells) > 500):
                break
    return rows


def _is_number(cell: str) -> bool:
    return cell.strip().lower() in TRUTHS or any(read_number(cell, mark) is not None for mark in ".,")


def _are_units(cells: list[str]) -> bool:
    """Mostly known units, so that a first row of bad samples is never taken for them."""
    filled = [cell.strip() for cell in cells if cell.strip() not in ("", "1", "-")]
    known = sum(
        len(cell) <= 24 and cell.lower() not in ("nan", "n/a", "na") and bool(_UNIT.fullmatch(cell)) for cell in filled
    )
    is_marked = known > 0 or (len(cells) > 1 and {cell.strip() for cell in cells} - {""} == {"-"})
    return is_marked and 2 * known >= len(filled) and not any(map(_is_number, filled))
