"""Where a trace comes from: a mapping, a pandas frame, or a file."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tlmilp.checking.times import Clock
from tlmilp.errors import InputError
from tlmilp.logic.names import TRUTHS


@dataclass
class Columns:
    """Some columns as numbers, with NaN for a gap. `rows` are what a message calls the samples.

    The time column is apart. `time_fault` says why it could not be read, if it could not.
    """

    values: dict[str, np.ndarray]
    rows: Sequence[int] | np.ndarray
    times: np.ndarray | None = None
    clock: Clock = field(default_factory=Clock)
    time_unit: str | None = None
    time_fault: str | None = None
    warnings: list[str] = field(default_factory=list)


class Source(ABC):
    names: list[str]
    index: str | None = None  # the name of a time that is not among the columns

    @abstractmethod
    def read(self, names: Collection[str], time: str | None, allows_gaps: bool, short: Collection[str] = ()) -> Columns:
        """Those in `short` may lack their last sample."""


class Frame(Source):
    """A mapping from names to samples, or a pandas frame."""

    def __init__(self, trace: Any) -> None:
        if not hasattr(trace, "keys"):
            raise InputError("the trace must map names to samples, like a dict or a pandas frame.")
        self._columns = {str(key).strip(): trace[key] for key in list(trace.keys())}
        index = getattr(trace, "index", None)
        self.names = list(self._columns)
        if index is not None and getattr(index, "nlevels", 1) == 1 and str(index.name or "time") not in self._columns:
            is_a_time = getattr(index.dtype, "kind", "") in ("m", "M") or hasattr(index, "to_timestamp")
            if is_a_time or index.name is not None:
                self._columns[name := str(index.name or "time")] = (
                    index.to_timestamp() if hasattr(index, "to_timestamp") else index
                )
                self.names.append(name)
                self.index = name if is_a_time else None
        if not self.names:
            raise InputError("the trace has no columns. Give it at least one.")

    def read(self, names: Collection[str], time: str | None, allows_gaps: bool, short: Collection[str] = ()) -> Columns:
        columns = Columns(
            {}, range(max(np.size(one) if np.isscalar(one) else len(one) for one in self._columns.values()))
        )
        if time is not None:
            try:
                columns.times = self._numbers(time, allows_gaps, False, columns.clock)
            except InputError as error:
                columns.time_fault = str(error)
        for name in names:
            is_read = name == time and columns.times is not None
            columns.values[name] = columns.times if is_read else self._numbers(name, allows_gaps, name in short)  # type: ignore[assignment]
        return columns

    def _numbers(self, name: str, allows_gaps: bool, is_short: bool, clock: Clock | None = None) -> np.ndarray:
        given = self._columns[name]
        cells = np.asarray(given.to_numpy() if hasattr(given, "to_numpy") else given)
        if cells.ndim != 1:
            raise InputError(f"column '{name}' has shape {cells.shape}. Give one column of that name, a number a step.")
        is_gap = (
            np.asarray(given.isna())
            if hasattr(given, "isna")
            else np.ma.getmask(given) | np.zeros(len(cells), dtype=bool)
        )
        if cells.dtype.kind in "biuf":
            values = cells.astype(float, copy=False)
            is_gap = is_gap | np.isnan(values)
        elif cells.dtype.kind in "mM" and clock and len(cells):
            first = cells[np.argmin(is_gap := is_gap | np.isnat(cells))]
            clock.origin = first.astype("datetime64[us]").item() if cells.dtype.kind == "M" else None
            values = (cells - first if clock.origin else cells) / np.timedelta64(1, "s")
        else:
            is_gap = is_gap | [
                cell is None or (isinstance(cell, float) and math.isnan(cell)) or str(cell).strip() == ""
                for cell in cells
            ]
            values = np.array(
                [math.nan if gap else _number(cell, clock) for cell, gap in zip(cells, is_gap, strict=True)]
            )
        if is_short and len(values) > 1 and is_gap[-1]:
            values, is_gap = values[:-1], is_gap[:-1]
        if (is_bad := np.where(is_gap, not allows_gaps, ~np.isfinite(values))).any():
            row = int(is_bad.argmax())
            shown = "a masked value" if np.ma.is_masked(given) and is_gap[row] else f"'{cells[row]}'"
            remedy = (
                'Mend or remove that row, or hold the value above with gaps="hold".'
                if is_gap[row]
                else "Mend or remove that row."
            )
            raise InputError(f"row {row}, column '{name}': {shown} is not a finite number. {remedy}")
        return np.where(is_gap, np.nan, values) if is_gap.any() else values


def _number(cell: Any, clock: Clock | None) -> float:
    if isinstance(cell, str) and cell.strip().lower() in TRUTHS:
        return TRUTHS[cell.strip().lower()]
    try:
        return math.nan if isinstance(cell, np.datetime64 | np.timedelta64 | complex) else float(cell)
    except (TypeError, ValueError):
        return clock.seconds(cell) if clock else math.nan
