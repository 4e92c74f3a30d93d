"""Stepping the system under a plan's policy."""

import sys

import numpy as np

from tlmilp.model.instance import Instance
from tlmilp.tolerances import NOISE, ROUNDING


def replay(instance: Instance, states: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The run that follows the planned one from the present state, with every disturbance at its centre.

    The feedback acts on the difference, as it will in use. Without it, an unstable plant would blow up mere rounding.
    """
    low, high = instance.bounds[len(instance.states) :].T
    inputs = np.concatenate([instance.history.inputs, np.clip(inputs[instance.now :], low, high)]) + 0.0
    states, applied = follow(instance, states, inputs)
    # A correction that only answers rounding is no part of the plan, and must not count as effort.
    blur = NOISE * instance.scale.units + 2 * ROUNDING * np.abs(instance.scale.origin)
    is_rounding = np.abs(applied - inputs) <= np.abs(instance.dynamics.gain) @ blur[: len(instance.states)]
    return states, np.where(is_rounding, inputs, applied)


def follow(
    instance: Instance, states: np.ndarray, inputs: np.ndarray, disturbances: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The states and the applied inputs. `disturbances` is (runs, steps, disturbances); without it, one calm run."""
    if disturbances is None:
        disturbances = instance.dynamics.disturbance.centre[None]
    origin, size, history = instance.scale.origin, len(instance.states), instance.history
    dynamics, runs = instance.dynamics.about(origin), disturbances.shape[:-2]
    pushes = (dynamics.B @ (inputs - origin[size:])[..., None])[..., 0] + dynamics.offset
    pushes = pushes + (dynamics.E @ disturbances[..., None])[..., 0]
    planned, applied = states - origin[:size], np.tile(inputs, (*runs, 1, 1))
    moved = np.empty((*runs, *planned.shape))
    moved[..., history.now, :] = history.states[-1] - origin[:size]
    A, B, gain, has_feedback = dynamics.A, dynamics.B, dynamics.gain, dynamics.gain.any()
    for step in range(history.now, dynamics.horizon):
        moved[..., step + 1, :] = moved[..., step, :] @ A[step % len(A)].T + pushes[..., step, :]
        if has_feedback:
            correction = (moved[..., step, :] - planned[step]) @ gain[step % len(gain)].T
            applied[..., step, :] += correction
            moved[..., step + 1, :] += correction @ B[step % len(B)].T
    moved[..., history.now :, :] += origin[:size]
    moved[..., : history.now + 1, :] = history.states
    return moved, applied


def rounding_drift(instance: Instance, states: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """About how far another machine's replay of the run could lie from this one, if the plant magnifies rounding."""
    dynamics, drift = instance.dynamics, np.zeros(states.shape)
    terms = np.abs(dynamics.transition) @ np.abs(np.hstack([states[:-1], inputs]))[..., None]
    errors = sys.float_info.epsilon / 4 * terms[..., 0]
    for step in range(instance.now, instance.horizon):
        drift[step + 1] = dynamics.error_transition[step % len(dynamics.error_transition)] @ drift[step] + errors[step]
    return drift
