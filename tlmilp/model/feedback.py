"""The gain K of the policy u = planned input + K (x - planned state)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tlmilp.errors import InputError, choice
from tlmilp.model.arrays import Schedule, Varying, each_step, numbers
from tlmilp.tolerances import CLOSED, ROUNDING


@dataclass(frozen=True)
class LQR:
    """The gain that minimises the weighted squares of state and input deviations: a weight for all, or one each."""

    state_weights: ArrayLike = 1.0
    input_weights: ArrayLike = 1.0


Feedback = str | LQR | Varying
_LEAST_STEPS = 50


def gain_of(
    feedback: Feedback, A: np.ndarray, B: np.ndarray, is_free: np.ndarray, horizon: int, first: int = 0
) -> np.ndarray:
    """The gain as a stack over steps. It may act only on the inputs that are free, and not whole numbers."""
    states, inputs = B.shape[1:]
    if isinstance(feedback, str):
        choice("gain", feedback, ["lqr"])
        feedback = LQR()
    if isinstance(feedback, LQR):
        Q = _weights(feedback.state_weights, "state_weights", states)
        R = _weights(feedback.input_weights, "input_weights", inputs)[is_free][:, is_free]
        return np.eye(inputs)[:, is_free] @ _lqr(A, B[..., is_free], Q, R, horizon)
    if not callable(feedback) and inputs == 1 and numbers(feedback, "the gain").ndim == 1:
        feedback = np.array([feedback])
    gain = Schedule(feedback, "the gain", 2)
    gain.expect((inputs, states), "a row per input and a column per state")
    if (stack := gain.over(horizon, first))[:, ~is_free].any():
        raise InputError("the gain acts on an integer input, which cannot follow it. Make that input's row zero.")
    return stack


def _weights(given: ArrayLike, name: str, count: int) -> np.ndarray:
    weights = numbers(given, name)
    if weights.shape not in ((), (count,)) or (weights <= 0).any():
        raise InputError(f"{name} must be one positive number, or a list of {count}.")
    return np.eye(count) * weights


def _lqr(on_states: np.ndarray, on_inputs: np.ndarray, Q: np.ndarray, R: np.ndarray, horizon: int) -> np.ndarray:
    if len(R) == 0:
        raise InputError("the system has no input to feed back to, other than integers. Remove the feedback.")
    constant = len(on_states) == len(on_inputs) == 1
    cost_to_go, steps = Q, horizon
    if constant:
        steady = _steady_cost(on_states[0], on_inputs[0], Q, R)
        # If some mode cannot be stabilised, only a finite horizon has a gain.
        cost_to_go, steps = (Q, max(steps, _LEAST_STEPS)) if steady is None else (steady, 1)
    gains = []
    for A, B in zip(each_step(on_states, steps)[::-1], each_step(on_inputs, steps)[::-1], strict=True):
        gains.append(-np.linalg.solve(R + B.T @ cost_to_go @ B, B.T @ cost_to_go @ A))
        cost_to_go = Q + A.T @ cost_to_go @ (A + B @ gains[-1])
    return numbers(gains[-1:] if constant else gains[::-1], "the LQR gain")


def _steady_cost(A: np.ndarray, B: np.ndarray, Q: np.ndarray, R: np.ndarray) -> np.ndarray | None:
    """The solution of the Riccati equation. Where there is none, scipy may return a huge matrix instead of raising."""
    from scipy.linalg import solve_discrete_are

    try:
        cost = solve_discrete_are(A, B, Q, R)
        closed_loop = A - B @ np.linalg.solve(R + B.T @ cost @ B, B.T @ cost @ A)
        is_stable = np.abs(np.linalg.eigvals(closed_loop)).max() < 1 - ROUNDING**0.5
    except (np.linalg.LinAlgError, ValueError):
        return None
    residual = np.abs(Q + A.T @ cost @ closed_loop - cost).max()
    return cost if is_stable and residual <= CLOSED * np.abs(cost).max() else None
