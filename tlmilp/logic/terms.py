"""The parts of a formula that are not formulas themselves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

from tlmilp.errors import InputError
from tlmilp.tolerances import WHOLE_STEP


@dataclass(frozen=True)
class Window:
    low: int = 0
    high: float = math.inf

    @classmethod
    def of(cls, low: float, high: float) -> Window:
        for end in (low, high):
            if not isinstance(end, Real) or not (end == math.inf or (end >= 0 and abs(end - round(end)) < WHOLE_STEP)):
                raise InputError(f"a window counts whole steps from 0, so {end} cannot be one of its ends.")
        if low == math.inf:
            raise InputError("a window cannot start at inf. Give its first step.")
        if low > high:
            raise InputError(f"the window [{low:g},{high:g}] is reversed. Write [{high:g},{low:g}].")
        return cls(round(low), high if high == math.inf else round(high))


UNBOUNDED = Window()


@dataclass(frozen=True)
class Side:
    """One side of a comparison: the sum of `terms` and `constant`, or its absolute value."""

    terms: tuple[tuple[str, float], ...] = ()
    constant: float = 0.0
    absolute: bool = False
