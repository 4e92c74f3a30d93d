"""The linear part of every model: the planned run, its dynamics, its hard constraints, and rows on its samples."""

import numpy as np

from tlmilp.compiler.bounds.reach import bounded_by, unbounded
from tlmilp.compiler.halfspaces import Halfspaces
from tlmilp.compiler.milp import Builder, Milp
from tlmilp.compiler.tables import Tables
from tlmilp.compiler.units import row_units
from tlmilp.compiler.unroll import Target

NO_LEAVES = np.zeros(0, dtype=int)


class Frame:
    """Starts a model of the run up to the target's cut. `demanded` are leaves of the graph that must hold."""

    def __init__(self, tables: Tables, target: Target, demanded: np.ndarray = NO_LEAVES) -> None:
        self.tables, self.target, self.builder = tables, target, Builder()
        problem, size = tables.problem, tables.rows.states
        self.last = last = problem.horizon if target.cut is None else min(target.cut + 1, problem.horizon)
        self.margin: int | None = None
        self.clock: int | None = None
        self.limits = tables.limits_at(target.floor)
        self.spread = max(0.0, target.ceiling - target.floor)

        row, step = np.divmod(demanded, tables.steps)
        on_clock = row == len(tables.rows)
        earliest, row, step = step[on_clock].max(initial=0), row[~on_clock], step[~on_clock]
        boxes, absorbed = tables.boxes, np.zeros(len(row), dtype=bool)
        if len(row) and not self.spread:
            boxes, absorbed = bounded_by(boxes, tables.rows, row, step, self.limits[row, step])
        self.boxes = boxes
        low, high = unbounded(np.minimum(boxes.low, boxes.high)), unbounded(boxes.high)

        def signals(names: tuple[str, ...], steps: int, which: slice) -> np.ndarray:
            return self.builder.columns(
                (steps, len(names)),
                lambda: [f"{name}_{step}" for step in range(steps) for name in names],
                low[:steps, which],
                high[:steps, which],
                origin=tables.origin[which],
                unit=tables.units[which],
            )

        self.states = signals(problem.system.states, last + 1, slice(size))
        self.inputs = signals(problem.system.inputs, last, slice(size, None))
        if self.spread:
            self.margin = self._scalar("robustness", target.floor, target.ceiling, unit=margin_unit(tables))
        if target.timed:
            latest = problem.horizon if target.deadline is None else target.deadline
            self.clock = self._scalar("completion_step", earliest, latest, integer=True)
        if boxes.is_empty:
            self.forbid()
        self._add_dynamics()
        self._add_hard_rows()
        if not absorbed.all():
            self._add_demanded(row[~absorbed], step[~absorbed])

    def _scalar(self, name: str, lower: float, upper: float, unit: float = 1.0, integer: bool = False) -> int:
        return int(self.builder.columns(1, lambda: [name], lower, upper, unit=unit, integer=integer)[0])

    def forbid(self) -> None:
        """Make the model infeasible in a way that every model file can hold."""
        self.builder.put(self.builder.rows(1, lower=1.0), self._scalar("impossible", 0.0, 0.0), 1.0)

    def _add_dynamics(self) -> None:
        dynamics, steps = self.tables.problem._dynamics, slice(self.tables.problem._history.now, self.last)
        drift = dynamics.drift[steps]
        units = np.tile(self.tables.units[: drift.shape[1]], len(drift))
        rows = self.builder.rows(drift.size, drift.ravel(), drift.ravel(), units, "dynamics").reshape(drift.shape)
        self.builder.put(rows, self.states[1:][steps], 1.0)
        sources = np.hstack([self.states[steps], self.inputs[steps]])
        self.builder.put(rows[..., None], sources[:, None], -dynamics.transition[steps])

    def _add_hard_rows(self) -> None:
        """Those on one signal are in the boxes already."""
        hard = self.tables.hard
        steps = self.last + (self.last == self.tables.problem.horizon)
        general = (np.count_nonzero(hard.normals, axis=2) != 1)[:, :steps] & np.isfinite(hard.limits[:, :steps])
        if (hard.limits[:, :steps] == -np.inf).any():
            self.forbid()
        if general.any():
            row, step = np.nonzero(general)
            self._add(hard, row, step, -np.inf, hard.limits[row, step], row_units(hard, self.tables.units)[row])

    def _add_demanded(self, row: np.ndarray, step: np.ndarray) -> None:
        """Of the rows that bound one expression at one step, only the tightest is needed."""
        limits = self.limits[row, step]
        order = np.argsort(limits, kind="stable")
        _, first = np.unique((self.tables.rows.direction[row] * self.tables.steps + step)[order], return_index=True)
        kept = order[first]
        self.spec_rows(row[kept], step[kept], upper=limits[kept])

    def _add(
        self,
        source: Halfspaces,
        row: np.ndarray,
        step: np.ndarray,
        lower: np.ndarray | float,
        upper: np.ndarray | float,
        units: np.ndarray,
    ) -> np.ndarray:
        rows = self.builder.rows(len(row), lower, upper, units, "spec" if source is self.tables.rows else "constraint")
        input_step = np.minimum(step - source.held[row], self.last - 1)
        self.builder.put(
            rows[:, None], np.hstack([self.states[step], self.inputs[input_step]]), source.normals_at(row, step)
        )
        return rows

    def spec_rows(
        self, row: np.ndarray, step: np.ndarray, lower: np.ndarray | float = -np.inf, upper: np.ndarray | float = np.inf
    ) -> np.ndarray:
        """Add `lower <= left side + (robustness - floor) <= upper` for the given rows at the given steps."""
        shift = self.target.floor if self.margin is not None else 0.0
        rows = self._add(self.tables.rows, row, step, lower + shift, upper + shift, self.tables.row_units[row])
        if self.margin is not None:
            self.builder.put(rows, self.margin, 1.0)
        return rows

    def finish(self) -> Milp:
        return self.builder.finish(self.states, self.inputs)


def margin_unit(tables: Tables) -> float:
    """The size of a typical robustness."""
    return float(tables.row_units.min()) if len(tables.row_units) else 1.0
