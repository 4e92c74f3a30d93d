"""The solver-neutral sparse MILP, and its builder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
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

    `states[k, i]` and `inputs[k, j]` are the columns of the planned run, in the problem's own units.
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
    # Solvers work on (x - _origin) / _unit and on rows divided by _row_unit, so that their numbers are near 1.
    _origin: np.ndarray = field(repr=False)
    _unit: np.ndarray = field(repr=False)
    _row_unit: np.ndarray = field(repr=False)
    _describe: Callable[[], Description] = field(repr=False)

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


class Builder:
    """Hands out column and row numbers, and collects the matrix in blocks."""

    def __init__(self) -> None:
        self.width = 0
        self.height = 0
        self.maximize = False
        self._columns: list[np.ndarray] = []
        self._labels: list[Callable[[], Sequence[str]]] = []
        self._row_kinds: list[tuple[str, int]] = []
        self._row_bounds: list[np.ndarray] = [np.zeros((3, 0))]
        self._entries: list[tuple[np.ndarray, ...]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        self._costs: list[tuple[ArrayLike, ArrayLike]] = []
        self.indicators: Callable[[], list[Indicator]] = list

    def columns(
        self,
        shape: int | tuple[int, ...],
        labels: Callable[[], Sequence[str]],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 1.0,
        *,
        integer: ArrayLike = False,
        origin: ArrayLike = 0.0,
        unit: ArrayLike = 1.0,
    ) -> np.ndarray:
        block = np.empty((5, *np.atleast_1d(shape)))
        block[0], block[1], block[2], block[3], block[4] = lower, upper, integer, origin, unit
        first, self.width = self.width, self.width + block[0].size
        self._columns.append(block.reshape(5, -1))
        self._labels.append(labels)
        return np.arange(first, self.width).reshape(shape)

    def rows(
        self,
        count: int,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        unit: ArrayLike = 1.0,
        kind: str = "logic",
    ) -> np.ndarray:
        self._row_kinds.append((kind, count))
        block = np.empty((3, count))
        block[0], block[1], block[2] = lower, upper, unit
        self._row_bounds.append(block)
        self.height += count
        return np.arange(self.height - count, self.height)

    def put(self, rows: ArrayLike, columns: ArrayLike, weights: ArrayLike) -> None:
        """Add entries; the arguments broadcast together, and repeats are summed."""
        rows, columns, weights = np.broadcast_arrays(rows, columns, weights)
        kept = weights != 0
        self._entries.append((rows[kept].astype(int), columns[kept].astype(int), weights[kept]))

    def charge(self, columns: ArrayLike, weights: ArrayLike) -> None:
        self._costs.append((columns, weights))

    def finish(self, states: np.ndarray, inputs: np.ndarray) -> Milp:
        lower, upper, integer, origin, unit = np.concatenate(self._columns, axis=1)
        row_lower, row_upper, row_unit = np.concatenate(self._row_bounds, axis=1)
        rows, columns, weights = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = csr_array((weights.astype(float), (rows, columns)), shape=(self.height, self.width))
        matrix.eliminate_zeros()
        cost = np.zeros(self.width)
        for charged, weight in self._costs:
            cost[np.asarray(charged)] += weight

        def describe() -> Description:
            kinds = (kind for kind, count in self._row_kinds for _ in range(count))
            row_names = [f"{kind}_r{row}" for row, kind in enumerate(kinds)]
            return Description([name for labels in self._labels for name in labels()], row_names, self.indicators())

        return Milp(
            cost, self.maximize, matrix, row_lower, row_upper, lower, upper, integer > 0, states, inputs,
            origin, unit, row_unit, describe,
        )  # fmt: skip
