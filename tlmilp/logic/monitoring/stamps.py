"""The time of each sample of a trace."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from tlmilp.tolerances import ROUNDING, SAME_TIME


@dataclass(frozen=True, eq=False)
class Stamps:
    """`values` never fall. They count `unit`s, each of `scale` seconds, or else seconds from an `origin`."""

    values: np.ndarray
    unit: str = "s"
    scale: float = 1.0
    origin: datetime | None = None
    has_dates: bool = True  # or only the origin's time of day means anything

    @cached_property
    def seconds(self) -> np.ndarray:
        """From the first sample."""
        return (self.values - self.values[0]) * self.scale

    @cached_property
    def tolerance(self) -> float:
        """Two times this close are the same."""
        spacing = float(np.median(np.diff(self.seconds[:1000]))) if len(self.values) > 1 else 0.0
        return (
            max(SAME_TIME * spacing, ROUNDING / 2 * self.scale * float(np.abs(self.values[[0, -1]]).max())) or SAME_TIME
        )

    @cached_property
    def period(self) -> float | None:
        """In seconds, if the stamps are even."""
        period = float(self.seconds[-1]) / max(len(self.values) - 1, 1)
        is_even = np.abs(self.seconds - period * np.arange(len(self.values))).max() <= self.tolerance / 2
        return period if is_even and period else None

    def is_every(self, seconds: float) -> bool:
        return bool((np.abs(np.diff(self.seconds) - seconds) <= max(self.tolerance, SAME_TIME * seconds)).all())

    def at(self, step: int) -> float | str:
        """As the trace would write it."""
        value = float(self.values[step])
        if self.origin is None:
            return float(f"{value:.16g}")
        moment = self.origin + timedelta(seconds=value)
        digits = "milliseconds" if moment.microsecond and not moment.microsecond % 1000 else "auto"
        return moment.isoformat(timespec=digits) if self.has_dates else moment.time().isoformat(digits)

    def text(self, step: int) -> str:
        return time if isinstance(time := self.at(step), str) else f"{time:.15g} {self.unit}"
