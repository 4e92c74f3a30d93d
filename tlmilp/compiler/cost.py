"""The last pass: what the model optimises.

A *score* is an objective in the user's units, turned so that lower is better.
"""

from typing import NamedTuple

import numpy as np

from tlmilp.compiler.frame import Frame
from tlmilp.model.instance import Instance

_LATENESS = 0.01
_FINEST_SHARE = 1e-3  # of the cheapest signal's price: a cost's unit is never finer
_STEEPEST_CAP = 1e6  # a weight in the row that caps the effort; lowering one only relaxes the cap


class Charge(NamedTuple):
    """The score is `base + unit * (the model's cost)`."""

    base: float = 0.0
    unit: float = 1.0

    def score(self, cost: float) -> float:
        return self.base + self.unit * cost


def charge_objective(frame: Frame, cap: float = np.inf, is_capped: bool = True) -> Charge:
    """The problem's own objective. `cap` says how large an effort or a cost is likely to be, and may bound it."""
    if frame.margin is not None:
        frame.builder.charge(frame.margin, -1.0)
        return Charge(-frame.target.floor, frame.margin_unit)
    if frame.clock is not None:
        frame.builder.charge(frame.clock, 1.0)
    if frame.tables.instance.goal not in ("effort", "cost"):
        return Charge()
    instance = frame.tables.instance
    charge = Charge(cost_at_origin(instance), cost_unit(instance, cap))
    columns, prices = priced_columns(frame)
    frame.builder.charge(columns, prices / charge.unit)
    if cap < np.inf and is_capped:
        steepest = _STEEPEST_CAP if instance.cost is None and not charge.base else np.inf
        row = frame.builder.rows(1, upper=(cap - charge.base) / charge.unit, unit=charge.unit)
        frame.builder.put(row, columns, np.minimum(prices / charge.unit, steepest))
    return charge


def charge_steadiness(frame: Frame) -> None:
    """Effort with every input in its own unit, to choose among plans that the objective cannot tell apart.

    Many inputs have equal effort, and most of them chatter. Preferring to act early picks a steady one.
    """
    steps = np.arange(len(frame.inputs))[:, None]
    frame.builder.charge(split_inputs(frame), 1 + _LATENESS * steps / len(steps))


def priced_columns(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """The columns that the effort or the cost reads, and what a unit of each adds to it."""
    instance, size = frame.tables.instance, frame.tables.rows.states
    if instance.cost is None:
        parts = split_inputs(frame)
        return parts.ravel(), np.broadcast_to(instance.scale.units[size:], parts.shape).ravel()
    prices = instance.cost * instance.scale.units
    columns = np.concatenate([frame.states.ravel(), frame.inputs.ravel()])
    return columns, np.concatenate([prices[:, :size].ravel(), prices[:-1, size:].ravel()])


def split_inputs(frame: Frame) -> np.ndarray:
    """Write each input as up - down with both parts non-negative, so that at an optimum their sum is its size."""
    builder, inputs, instance = frame.builder, frame.inputs, frame.tables.instance
    origin, units = (part[len(instance.states) :] for part in (instance.scale.origin, instance.scale.units))
    origins = np.maximum([origin, -origin], 0.0)[:, None]
    parts = builder.columns(
        (2, *inputs.shape),
        lambda: [f"{name}_{k}_{way}" for way in ("up", "down") for k in range(len(inputs)) for name in instance.inputs],
        0.0 - origins / units,
        np.inf,
        origin=origins,
        unit=units,
    )
    rows = builder.rows(inputs.size, 0.0, 0.0, np.tile(units, len(inputs)), "effort").reshape(inputs.shape)
    builder.define(rows, inputs)
    builder.put(rows, parts, np.array([-1.0, 1.0])[:, None, None])
    return parts


def cost_at_origin(instance: Instance) -> float:
    if instance.cost is None:
        return float(instance.horizon * np.abs(instance.scale.origin[len(instance.states) :]).sum())
    return float(instance.cost.sum(axis=0) @ instance.scale.origin)


def cost_unit(instance: Instance, score: float) -> float:
    """The unit in which a solver can best tell apart efforts or costs near `score`.

    A solver overlooks prices far below its unit. So the unit is the dearest signal's price only until a plan shows
    that less is spent, as when that signal goes unused.
    """
    units = instance.scale.units
    prices = units[len(instance.states) :] if instance.cost is None else np.abs(instance.cost).max(axis=0) * units
    if not prices.any():
        return 1.0
    return float(np.clip(abs(score - cost_at_origin(instance)), _FINEST_SHARE * prices[prices > 0].min(), prices.max()))
