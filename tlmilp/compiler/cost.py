"""The last pass: what the model optimises."""

import numpy as np

from tlmilp.compiler.frame import Frame
from tlmilp.model.problem import Problem


def charge_objective(frame: Frame, no_worse_than: float = np.inf) -> None:
    """The problem's own objective. An effort or a cost may be capped."""
    goal = frame.tables.problem._goal
    if frame.margin is not None:
        maximise_margin(frame)
    elif frame.clock is not None:
        frame.builder.charge(frame.clock, 1.0)
    elif goal in ("effort", "cost"):
        columns, weights = effort_terms(frame) if goal == "effort" else cost_terms(frame)
        frame.builder.charge(columns, weights)
        if no_worse_than < np.inf:
            unit = cost_unit(frame.tables.problem, frame.tables.units)
            frame.builder.put(frame.builder.rows(1, upper=no_worse_than, unit=unit), columns, weights)


def maximise_margin(frame: Frame) -> None:
    assert frame.margin is not None
    frame.builder.maximize = True
    frame.builder.charge(frame.margin, 1.0)


def effort_terms(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Split each input as u = up - down with both parts non-negative; at the optimum their sum is |u|."""
    builder, inputs, names = frame.builder, frame.inputs, frame.tables.problem.system.inputs
    units = frame.tables.units[frame.tables.rows.states :]
    parts = builder.columns(
        (2, *inputs.shape),
        lambda: [f"{name}_{step}_{way}" for way in ("up", "down") for step in range(len(inputs)) for name in names],
        upper=np.inf,
        unit=units,
    )
    rows = builder.rows(inputs.size, 0.0, 0.0, np.tile(units, len(inputs)), "effort").reshape(inputs.shape)
    builder.put(rows, np.stack([inputs, *parts]), np.array([1.0, -1.0, 1.0])[:, None, None])
    return parts.ravel(), np.ones(parts.size)


def cost_terms(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    cost, size = frame.tables.problem._cost, frame.tables.rows.states
    assert cost is not None
    weights = np.concatenate([cost[:, :size].ravel(), cost[:-1, size:].ravel()])
    return np.concatenate([frame.states.ravel(), frame.inputs.ravel()]), weights


def cost_unit(problem: Problem, units: np.ndarray) -> float:
    """The size of a typical change in the effort or the cost."""
    sizes = units[len(problem.system.states) :] if problem._cost is None else np.abs(problem._cost) * units
    return float(sizes.max(initial=0.0)) or 1.0
