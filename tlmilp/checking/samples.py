"""From a source's columns to the samples and stamps that a spec is judged on."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlmilp.checking.sources import Columns, Source
from tlmilp.checking.times import stamps_of, time_column
from tlmilp.errors import InputError, choice, suggest
from tlmilp.logic.monitoring.stamps import Stamps
from tlmilp.model.declarations import read_sample_time


@dataclass(frozen=True)
class Samples:
    """`no_time` says why there are no stamps."""

    signals: dict[str, np.ndarray]
    length: int
    stamps: Stamps | None
    no_time: str
    warnings: list[str]


class Trace:
    """A source, with the user's word on its time and its gaps."""

    def __init__(self, source: Source, time: str | None, sample_time: Any, gaps: str) -> None:
        self._source, self._sample_time, self.names = source, read_sample_time(sample_time), source.names
        self._holds, self._is_chosen = choice("way with gaps", gaps, ("refuse", "hold")) == "hold", time is not None
        if time is not None and sample_time is not None:
            raise InputError("there is both a time column and a sample time. Give one of them.")
        self.time = (
            None
            if self._sample_time
            else (source.index or time_column(self.names))
            if time is None
            else self.column(time)
        )

    def fitting(self, name: str) -> str | None:
        """The column of that name, whatever its letter case if only one fits."""
        alike = [name] if name in self.names else [one for one in self.names if one.casefold() == name.casefold()]
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str) -> str:
        if (found := self.fitting(name)) is None:
            raise InputError(f"unknown column '{name}'. {suggest(name, self.names)}")
        return found

    def samples(self, names: Iterable[str], inputs: Collection[str] = ()) -> Samples:
        """`inputs` may be one sample short."""
        found = {name: self.column(name) for name in names}
        short = [found[name] for name in inputs if name in found]
        columns = self._source.read(list(dict.fromkeys(found.values())), self.time, self._holds, short)
        length = _common_length(columns, short)
        first = self._fill_gaps(columns) if self._holds else 0
        stamps, no_time = self._stamps(columns, first, length, self.time in found.values())
        signals = {name: columns.values[column][first:] for name, column in found.items()}
        return Samples(signals, length - first, stamps, no_time, columns.warnings)

    def _fill_gaps(self, columns: Columns) -> int:
        """Returns the first row at which all have a value."""
        first = 0
        for name, values in [*columns.values.items(), *([(None, columns.times)] if columns.times is not None else [])]:
            if (is_gap := np.isnan(values)).all():
                raise InputError(f"column '{name or self.time}' has no value in any row. Check its name, or fill it.")
            first, held = (
                max(first, int(is_gap.argmin())),
                values[np.maximum.accumulate(np.arange(len(values)) * ~is_gap)],
            )
            if name is None:
                columns.times = held
            else:
                columns.values[name] = held
        return first

    def _stamps(self, columns: Columns, first: int, length: int, is_a_signal: bool) -> tuple[Stamps | None, str]:
        """A column that only has a usual name, and plainly is no time, is passed over unless time is needed."""
        if self._sample_time:
            return Stamps(np.arange(length - first) * self._sample_time), ""
        if self.time is None:
            return (
                None,
                "there is no sample time, and no time column. Name one with --time, or give --sample-time.",
            )
        fault, times = columns.time_fault, columns.times
        if times is not None and len(times) != length:
            fault = f"it has {len(times)} samples, and the signals {length}."
        if times is None or fault:
            if self._is_chosen:
                raise InputError(str(fault))
            columns.warnings.append(f"the column '{self.time}' is not used as the time: {fault}")
            return None, f"the column '{self.time}' cannot serve as the time: {fault}"
        stamps, warnings = stamps_of(self.time, times[first:], columns.clock, columns.time_unit)
        if len(falls := np.flatnonzero(np.diff(stamps.values) < 0)):
            step = int(falls[0]) + 1
            fault = (
                f"row {columns.rows[first + step]}, column '{self.time}': the time goes backwards, from "
                f"{stamps.text(step - 1)} to {stamps.text(step)}. Sort the rows by time. Or if that column is no time, "
                "name the right one with --time, or give --sample-time."
            )
            if is_a_signal and self.time == "t" and not self._is_chosen:
                return None, fault
            raise InputError(fault)
        columns.warnings += warnings
        return stamps, ""


def _common_length(columns: Columns, short: Collection[str]) -> int:
    """Inputs that are one sample short repeat their last."""
    lengths = {len(values): name for name, values in columns.values.items() if name not in short}
    length = max(lengths, default=len(columns.rows))
    for name in short:
        if 0 < len(values := columns.values[name]) == length - 1:
            columns.values[name] = np.append(values, values[-1])
    if len(lengths := {len(values): name for name, values in columns.values.items()}) > 1:
        sizes = " and ".join(f"'{name}' has {size}" for size, name in list(lengths.items())[:2])
        raise InputError(f"the columns differ in length: {sizes} samples. Give each one a sample a step.")
    if (length := next(iter(lengths), length)) == 0:
        raise InputError("the trace has no samples. Give it at least one row.")
    return length
