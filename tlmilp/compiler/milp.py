"""The solver-neutral sparse MILP, in the user's own units."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array


class Indicator(NamedTuple):
    """When `column` is 1, `subformula` holds at `step`."""

    column: int
    step: int
    subformula: str


class Description(NamedTuple):
    names: list[str]
    row_names: list[str]
    indicators: list[Indicator]


@dataclass(frozen=True, eq=False)
class Milp:
    """Optimise `cost @ x` with `row_lower <= matrix @ x <= row_upper`, `lower <= x <= upper` and `x[integer]` whole.

    `states[k, i]` and `inputs[k, j]` are the columns of the planned run, in the problem's own units. A cost with
    squares adds `squares @ x**2`.
    """

    cost: np.ndarray
    maximize: bool
    matrix: csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    _describe: Callable[[], Description] = field(repr=False)
    squares: np.ndarray | None = None

    @cached_property
    def _description(self) -> Description:
        return self._describe()

    @property
    def names(self) -> list[str]:
        """A readable name for each column."""
        return self._description.names

    @property
    def row_names(self) -> list[str]:
        return self._description.row_names

    @property
    def indicators(self) -> list[Indicator]:
        return self._description.indicators

    @property
    def binaries(self) -> int:
        return int((self.integer & (self.upper <= 1)).sum())
