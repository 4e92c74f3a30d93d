"""Traces in CSV files: a header of names, and a row a step."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Mapping
from itertools import chain, islice

import numpy as np

from tlmilp.errors import InputError, choice
from tlmilp.formats.numerals import decimal_mark, read_number
from tlmilp.formats.text import PathLike, read_text, replacing
from tlmilp.logic.names import STEP, TRUTHS

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 50

Row = tuple[int, list[str]]  # the line it ends on, and its cells


def read_trace(
    path: PathLike,
    wanted: Collection[str],
    *,
    short: Collection[str] = (),
    code_page: str | None = None,
    decimal: str | None = None,
) -> dict[str, np.ndarray]:
    """Only the `wanted` columns are read; the rest are NaN. Those in `short` may lack their last cell."""
    text = read_text(path, code_page)
    delimiter, header_line = _layout(text, wanted)
    rows = [row for row in _rows(text, delimiter) if row[0] >= header_line]
    names = _names(rows[0][1])
    rows = [(line, cells) for line, cells in rows[1:] if not cells[0].lstrip().startswith("# ")]
    if not rows:
        raise InputError("there is a header but no row of numbers. Add a row for each step.")
    for line, cells in rows:
        if any(cell.strip() for cell in cells[len(names) :]):
            raise InputError(
                f"row {line} has {len(cells)} cells but the header names {len(names)}. "
                "Name every column, and quote any cell that holds the delimiter."
            )
    used = {name: [_cell(cells, names.index(name)) for _, cells in rows] for name in wanted if name in names}
    for name in used:
        if names.count(name) > 1:
            raise InputError(f"row {header_line}: two columns are named '{name}'. Rename one.")
        if name in short and not used[name][-1].strip():
            used[name].pop()
    mark = decimal or decimal_mark(chain(*used.values())) or decimal_mark(cell for _, cells in rows for cell in cells)
    unread = np.full(len(rows), math.nan)
    return {
        name: _column(name, used[name], rows, mark, delimiter) if name in used else unread for name in names if name
    }


def read_column(path: PathLike, name: str, code_page: str | None = None, decimal: str | None = None) -> np.ndarray:
    """A series. The letter case of its name is forgiven where only one column fits."""
    columns = read_trace(path, [name], code_page=code_page, decimal=decimal)
    if name not in columns and len(alike := [other for other in columns if other.casefold() == name.casefold()]) == 1:
        return read_column(path, alike[0], code_page, decimal)
    values = columns[choice("column", name, columns)]
    if len(columns) == 1:  # then an empty row is how a spreadsheet writes a gap, and skipping it would shift the rest
        lines = [line for line, _ in _rows(read_text(path, code_page), ";")][-len(values) :]
        if len(set(spacing := np.diff(lines))) > 1:
            raise InputError(f"row {lines[spacing.argmax()] + 1} is empty. Fill the gap, or remove the row.")
    return values


def _cell(cells: list[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} is not valid CSV ({error}). Check its quotes.") from None


def _names(cells: list[str]) -> list[str]:
    return [cell.strip().lstrip("#").strip().removeprefix("'") for cell in cells]


def _layout(text: str, wanted: Collection[str]) -> tuple[str, int]:
    """The delimiter and header line that name the most wanted columns and best fit the rows below."""
    candidates = []
    for preference, delimiter in enumerate(_DELIMITERS):
        rows = list(islice(_rows(text[:1_000_000], delimiter), _HEADER_WITHIN + 5))
        for index, (line, cells) in enumerate(rows[:_HEADER_WITHIN]):
            names, below = _names(cells), [row for _, row in rows[index + 1 : index + 6]]
            if any(re.match(r"[^\W\d]", name) for name in names):
                numeric = bool(below) and any(read_number(cell, mark) is not None for cell in below[0] for mark in ".,")
                fits = all(not any(row[len(names) :]) for row in below)
                score = (len(set(names) & set(wanted)), numeric, fits, delimiter != " ", -line, len(names), -preference)
                candidates.append((score, delimiter, line))
    if not candidates:
        cause = "there is no header" if text.strip() else "the file is empty"
        raise InputError(f"{cause}. Write a row of names, and then a row of numbers for each step.")
    return max(candidates)[1:]


def _column(name: str, cells: list[str], rows: list[Row], mark: str | None, delimiter: str) -> np.ndarray:
    values = np.empty(len(cells))
    for index, (cell, (line, _)) in enumerate(zip(cells, rows, strict=False)):
        place = f"row {line}, column '{name}'"
        if mark is None and "," in cell and delimiter != ";" and read_number(cell, ",") is not None:
            raise InputError(
                f"{place}: '{cell}' could hold a decimal comma or group thousands. Say which with --decimal."
            )
        value = TRUTHS.get(cell.strip().lower(), read_number(cell, mark or ("," if "," in cell else ".")))
        if not cell.strip():
            raise InputError(f"{place}: the cell is empty. Fill the gap, or remove the row.")
        if value is None or not math.isfinite(value):
            cause = "is not a finite number"
            if value is None and any(read_number(cell, other) is not None for other in ".,"):
                cause = f"does not use the file's decimal mark, '{mark}'"
            raise InputError(f"{place}: '{cell.strip()[:40]}' {cause}. Mend the cell, or remove the row.")
        values[index] = value
    return values


def write_trace(path: PathLike, trace: Mapping[str, np.ndarray], sample_time: float | None = None) -> None:
    """Times come last, so that the other columns keep their places."""
    length = len(next(iter(trace.values())))
    columns = {STEP: np.arange(length), **trace}
    if sample_time:
        columns.setdefault("time", np.array([float(f"{step * sample_time:.12g}") for step in range(length)]))
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        # A spreadsheet would run a name that starts like a formula.
        writer.writerow("'" + name if name[0] in "=+-@\t\r" else name for name in columns)
        writer.writerows(zip(*(values.tolist() for values in columns.values()), strict=True))
