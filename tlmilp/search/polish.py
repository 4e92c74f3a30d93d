"""The LPs that turn a choice of half-spaces into inputs. With the choice fixed there is no M, and so no leak."""

from dataclasses import dataclass

import numpy as np

from tlmilp.compiler.cost import cost_terms, effort_terms
from tlmilp.compiler.frame import Frame
from tlmilp.compiler.tables import Tables
from tlmilp.compiler.unroll import Target
from tlmilp.errors import InputError
from tlmilp.model.dynamics import samples
from tlmilp.search.engine import Engine
from tlmilp.solvers.interface import Stop

_LATENESS = 0.01


def cheapest(
    engine: Engine, tables: Tables, leaves: np.ndarray, floor: float, precise: bool = False
) -> tuple[Stop, np.ndarray | None]:
    """The inputs of least effort, or least cost, with every leaf holding by `floor`."""
    frame = Frame(tables, Target(floor=floor), leaves)
    columns, weights = effort_terms(frame) if tables.problem._cost is None else cost_terms(frame)
    if tables.problem._goal not in ("effort", "cost"):
        # Many inputs have equal effort, and most of them chatter. Preferring to act early picks a steady one.
        steps = np.broadcast_to(np.arange(len(frame.inputs))[:, None], (2, *frame.inputs.shape)).ravel()
        weights = weights + _LATENESS * steps / len(frame.inputs)
    frame.builder.charge(columns, weights)
    outcome = engine.run(frame.finish(), precise=precise)
    if outcome.stop is Stop.UNBOUNDED:
        raise InputError("the cost has no minimum. Give bounds to the states and inputs that it rewards.")
    return outcome.stop, None if outcome.values is None else outcome.values[frame.inputs]


def widest_margin(
    engine: Engine, tables: Tables, leaves: np.ndarray, ceiling: float
) -> tuple[float, np.ndarray] | None:
    """The greatest margin, up to `ceiling`, by which every leaf can hold, and a run that attains it."""
    frame = Frame(tables, Target())
    row, step = np.divmod(leaves, tables.steps)
    margin = frame.builder.columns(
        1, lambda: ["robustness"], -np.inf, ceiling, unit=tables.row_units.min(initial=np.inf)
    )
    frame.builder.put(frame.spec_rows(row, step, upper=tables.rows.limits[row, step]), margin, 1.0)
    frame.builder.charge(margin, -1.0)
    values = engine.run(frame.finish()).values
    return None if values is None else (float(values[margin[0]]), samples(values[frame.states], values[frame.inputs]))


@dataclass(frozen=True)
class NearMiss:
    samples: np.ndarray
    shortfall: float  # in row units
    blocking: np.ndarray | None  # leaves that cannot all hold, if the solver says which


def nearest_miss(engine: Engine, tables: Tables, target: Target, leaves: np.ndarray) -> NearMiss | None:
    """The run that breaks the leaves by least in total."""
    frame = Frame(tables, Target(floor=target.floor, cut=target.cut))
    row, step = np.divmod(leaves, tables.steps)
    units = tables.row_units[row]
    slack = frame.builder.columns(len(leaves), list, upper=np.inf, unit=units)
    rows = frame.spec_rows(row, step, upper=frame.limits[row, step])
    frame.builder.put(rows, slack, -1.0)
    frame.builder.charge(slack, 1 / units)
    outcome = engine.run(frame.finish())
    if outcome.values is None:
        return None
    run = samples(outcome.values[frame.states], outcome.values[frame.inputs])
    blocking = None if outcome.duals is None else leaves[np.abs(outcome.duals[rows]) > 1e-12]
    return NearMiss(run, float((outcome.values[slack] / units).sum()), blocking)
