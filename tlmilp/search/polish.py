"""The LPs that turn a choice of half-spaces into inputs. With the choice fixed there is no M, and so no leak."""

from dataclasses import dataclass, replace

import numpy as np

from tlmilp.compiler.cost import (
    NO_MINIMUM,
    charge_objective,
    charge_steadiness,
    cost_at_origin,
    cost_unit,
    priced_columns,
    split_inputs,
)
from tlmilp.compiler.frame import Frame
from tlmilp.compiler.graph import TRUE, Graph
from tlmilp.compiler.tables import Tables
from tlmilp.compiler.unroll import Target
from tlmilp.errors import InputError
from tlmilp.search.circuit import Circuit
from tlmilp.search.engine import Engine
from tlmilp.search.relaxation import Relaxation
from tlmilp.solvers.interface import Stop
from tlmilp.tolerances import SOLVER_GAP

_COARSE = 100.0  # a cost this many times below the unit that it was minimised in is minimised again
_STEEPEST = 1e7  # an input's price in that unit; lowering one only relaxes the effort


def cheapest(
    engine: Engine, tables: Tables, leaves: np.ndarray, floor: float, precise: bool = False
) -> tuple[Stop, np.ndarray | None]:
    """The run of least effort, or least cost, with every leaf holding by `floor`. Only OPTIMAL says that it is."""
    frame, instance = Frame(tables, Target(floor=floor), leaves), tables.instance
    if not instance.is_priced:
        charge_steadiness(frame)
        outcome = engine.run(frame.builder.finish(), precise=precise)
        return outcome.stop, None if outcome.values is None else frame.run_in(outcome.values)
    frame.builder.charge(*priced_columns(frame))
    program, unit = frame.builder.finish(), cost_unit(instance, np.inf)
    if program.curves:
        return _cheapest_on_curves(engine, tables, leaves)
    while True:
        cost = np.minimum(program.cost / unit, _STEEPEST if instance.goal == "effort" else np.inf)
        outcome = engine.run(replace(program, cost=cost), precise=precise)
        if outcome.stop is Stop.UNBOUNDED:
            raise InputError(NO_MINIMUM)
        if outcome.values is None:
            return outcome.stop, None
        spent = program.cost @ outcome.values
        # A solver ignores a tiny price, and may then spend without limit on it. Its bound shows that.
        is_least = spent / unit - outcome.bound <= SOLVER_GAP * max(1.0, abs(outcome.bound))
        coarser, unit = unit, cost_unit(instance, cost_at_origin(instance) + min(spent, outcome.bound * unit))
        if coarser < _COARSE * unit:
            return outcome.stop if is_least else Stop.LIMIT, frame.run_in(outcome.values)


def _cheapest_on_curves(engine: Engine, tables: Tables, leaves: np.ndarray) -> tuple[Stop, np.ndarray | None]:
    score = np.inf
    while True:
        frame = Frame(tables, Target(), leaves)
        charge = charge_objective(frame, score, is_capped=False)
        relaxation = Relaxation(engine, frame, Circuit(Graph(tables.steps, len(tables.rows), TRUE)), charge)
        stop, score, values, *_ = solution = relaxation.solve(relaxation.outright, finely=True)
        if stop is Stop.FAILED and engine.run(frame.builder.finish()).stop is Stop.UNBOUNDED:
            raise InputError(NO_MINIMUM)
        if stop is Stop.OPTIMAL and relaxation.is_far_out(solution):
            raise InputError(NO_MINIMUM)
        if stop is not Stop.OPTIMAL or charge.unit < _COARSE * cost_unit(tables.instance, score):
            return stop, frame.run_in(values) if stop is Stop.OPTIMAL else None


def coming_to_rest(engine: Engine, tables: Tables, leaves: np.ndarray, target: Target) -> np.ndarray | None:
    """A run that stands still from the target's cut on, so that its LP does not grow with the horizon."""
    row, step = np.divmod(leaves, tables.steps)
    assert target.cut is not None
    frame = Frame(tables, Target(target.floor, cut=target.cut), leaves[step <= target.cut])
    for source, limits in ((tables.rows, frame.limits), (tables.hard, tables.hard.limits)):
        tightest = np.full(len(source), np.inf)
        if source is tables.rows:
            np.minimum.at(tightest, row[step > target.cut], limits[row, step][step > target.cut])
        else:
            tightest = limits[:, frame.last :].min(axis=1)
        kept = np.flatnonzero(np.isfinite(tightest))
        frame.add_rows(source, kept, np.full(len(kept), frame.last), -np.inf, tightest[kept])
    still = frame.builder.rows(frame.states.shape[1], 0.0, 0.0)
    frame.builder.put(still, frame.states[-2:], np.array([[1.0], [-1.0]]))
    charge_steadiness(frame)
    values = engine.run(frame.builder.finish()).values
    return None if values is None else frame.run_in(values)[np.minimum(np.arange(tables.steps), frame.last)]


def widest_margin(engine: Engine, tables: Tables, leaves: np.ndarray, ceiling: float) -> float | None:
    """The greatest robustness, up to `ceiling`, with which every leaf can hold."""
    frame = Frame(tables, Target())
    row, step = np.divmod(leaves, tables.steps)
    sensitivity = tables.sensitivity[row, step]
    if not sensitivity.any():
        return None
    unit = min(1 / sensitivity.max(), ceiling)
    margin = frame.builder.columns(1, list, -1.0, ceiling / unit)
    frame.builder.put(
        frame.spec_rows(row, step, upper=np.where(sensitivity, tables.rows.limits[row, step], frame.limits[row, step])),
        margin,
        unit * sensitivity,
    )
    frame.builder.charge(margin, -1.0)
    values = engine.run(frame.builder.finish()).values
    return None if values is None else unit * float(values[margin[0]])


@dataclass(frozen=True)
class NearMiss:
    samples: np.ndarray
    shortfall: float
    blocking: np.ndarray | None  # leaves that cannot all hold, if the solver says which


def nearest_miss(engine: Engine, tables: Tables, target: Target, leaves: np.ndarray) -> NearMiss | None:
    """The run that breaks the leaves by least in total."""
    frame = Frame(tables, Target(floor=target.floor, cut=target.cut))
    row, step = np.divmod(leaves, tables.steps)
    split_inputs(frame)  # so that the solver starts from rest, and leaves alone the inputs that it does not need
    slack = frame.builder.columns(len(leaves), list, upper=np.inf)
    rows = frame.spec_rows(row, step, upper=frame.limits[row, step])
    frame.builder.put(rows, slack, -1.0)
    frame.builder.charge(slack, 1.0)
    outcome = engine.run(frame.builder.finish())
    if outcome.values is None:
        return None
    blocking = None if outcome.duals is None else leaves[outcome.duals[rows] != 0]
    return NearMiss(frame.run_in(outcome.values), float(outcome.values[slack].sum()), blocking)
