"""What every adapter takes and returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from threading import Event

import numpy as np

from tlmilp.compiler.milp import Milp

RELATIVE_GAP = 1e-6


class Stop(Enum):
    """Why the solver stopped, which is separate from whether it has a solution."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    LIMIT = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Settings:
    seconds: float = math.inf
    threads: int = 1
    nodes: int | None = None  # a limit that, unlike time, gives the same answer on every run
    cancelled: Event = field(default_factory=Event)
    on_bound: Callable[[float], None] | None = None
    precise: bool = False  # tighter feasibility tolerance, for LPs only


@dataclass(frozen=True)
class Outcome:
    stop: Stop
    values: np.ndarray | None = None
    bound: float = -math.inf
    duals: np.ndarray | None = None


class Scaled:
    """A minimisation with numbers near 1, as row-wise arrays, and the way back to the model it came from."""

    def __init__(self, milp: Milp) -> None:
        self._milp = milp
        matrix, unit, origin, row_unit = milp.matrix, milp._unit, milp._origin, milp._row_unit
        self.starts, self.columns = matrix.indptr, matrix.indices
        self.weights = matrix.data * unit[matrix.indices] / np.repeat(row_unit, np.diff(matrix.indptr))
        shift = matrix @ origin
        self.row_lower, self.row_upper = (milp.row_lower - shift) / row_unit, (milp.row_upper - shift) / row_unit
        self.lower, self.upper = (milp.lower - origin) / unit, (milp.upper - origin) / unit
        self.integer = milp.integer
        self._cost_unit = (np.abs(milp.cost * unit).max(initial=0.0) or 1.0) * (-1 if milp.maximize else 1)
        self.cost = milp.cost * unit / self._cost_unit

    def restore_objective(self, value: float) -> float:
        return float(value * self._cost_unit + self._milp.cost @ self._milp._origin)

    def restore(self, outcome: Outcome) -> Outcome:
        milp, values = self._milp, outcome.values
        if values is not None:
            values = np.clip(values * milp._unit + milp._origin, milp.lower, milp.upper)
        return Outcome(outcome.stop, values, self.restore_objective(outcome.bound), outcome.duals)
