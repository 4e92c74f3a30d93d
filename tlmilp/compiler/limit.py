"""Tighten for all time: a step of the loop is tightened by the most that the tube reaches at that step or any later.

That is worked out exactly for m + 1 steps. What is left of older errors is bounded by a box. Let P = |(A + B K)^m|,
and b be the box of m steps' disturbances. All of them together stay within (I - P)^-1 b, if P contracts. An error in
the start stays within any box v that holds its first m steps and has P v <= v. Either leaves at most P times its box.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tlmilp.compiler.halfspaces import Halfspaces
from tlmilp.compiler.tighten import accumulate, from_disturbances, from_the_start
from tlmilp.errors import InputError
from tlmilp.model.numeric.dynamics import Dynamics, Start
from tlmilp.model.numeric.instance import Instance
from tlmilp.tolerances import NOISE

_ADD_FEEDBACK = 'Add [feedback] with gain = "lqr".'


def tightening_for_ever(
    rows: Halfspaces, dynamics: Dynamics, support: Callable[[np.ndarray], np.ndarray], start: Start, instance: Instance
) -> np.ndarray:
    steps, loop_start = instance.dynamics.settling_steps, instance.loop_start
    with np.errstate(over="ignore", invalid="ignore"):
        rest = _rest_of_disturbances(dynamics, steps) + _rest_of_the_start(dynamics, start.spread, steps)
    if not np.isfinite(rest).all():
        has_gain = instance.dynamics.gain.any()
        raise InputError(
            f"an error in '{instance.states[np.isfinite(rest).argmin()]}' does not die away, so no guarantee can last "
            f"for ever, as repeat asks. " + ("Use a feedback gain that stabilises it." if has_gain else _ADD_FEEDBACK)
        )
    longer = replace(dynamics, horizon=steps + 2)  # its last sample, which sees the input before, is not used
    rise = from_disturbances(replace(rows, limits=np.zeros((len(rows), steps + 3))), longer, support)[:, :-1]
    beyond = rise[:, -1] + np.abs(rows.normals[:, 0]) @ np.concatenate([rest, np.abs(dynamics.gain[0]) @ rest])
    if start.spread.any():
        rise = rise + from_the_start(rows, longer, start)[:, :-1]
    rise[:, loop_start:] = np.maximum(rise[:, loop_start:].max(axis=1), beyond)[:, None]
    return rise[:, : instance.horizon + 1]


def _rest_of_disturbances(dynamics: Dynamics, steps: int) -> np.ndarray:
    transition, radii = dynamics.error_transition, np.maximum(dynamics.disturbance.high, -dynamics.disturbance.low)
    is_reached = dynamics.reached_from(np.abs(dynamics.E[0]) @ radii > 0)
    rest, own = np.zeros(len(is_reached)), transition[0][is_reached][:, is_reached]
    if not is_reached.any():
        return rest
    power = np.abs(np.linalg.matrix_power(own, steps))
    if not np.isfinite(power).all() or np.abs(np.linalg.eigvals(power)).max() > 1 - NOISE * steps:
        rest[np.flatnonzero(is_reached)[np.nan_to_num(power, nan=np.inf).max(axis=1).argmax()]] = np.inf
        return rest
    axes = np.eye(len(rest))[is_reached, None]
    box = accumulate(axes, transition, dynamics.E, lambda directions: np.abs(directions) @ radii, steps)[:, -1]
    rest[is_reached] = power @ np.linalg.solve(np.eye(len(box)) - power, box)
    return rest


def _rest_of_the_start(dynamics: Dynamics, spread: np.ndarray, steps: int) -> np.ndarray:
    is_reached = dynamics.reached_from(np.abs(spread).sum(axis=1) > 0)
    errors, power = spread[None], dynamics.error_transition[0] * is_reached
    while len(errors) < steps:
        errors, power = np.concatenate([errors, power @ errors]), power @ power
    box = np.abs(errors).sum(axis=2).max(axis=0)
    for _ in box:
        box = np.maximum(box, np.abs(power) @ box)
    rest = np.abs(power) @ box
    return np.where(rest <= box * (1 + NOISE), rest, np.inf)
