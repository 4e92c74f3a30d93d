"""Tighten: how far disturbances can push each half-space's left side.

A deviation from the plan obeys e[k+1] = (A + B K) e[k] + E (w[k] - centre), from e[0] = 0, and moves the input by
K e[k]. Pulling a row's normal back through these maps gives its sensitivity to each earlier disturbance. The steps'
disturbances are independent, so the worst case is the sum of the set's support function over those sensitivities.
"""

from collections.abc import Callable

import numpy as np

from tlmilp.compiler.halfspaces import Halfspaces
from tlmilp.model.arrays import each_step
from tlmilp.model.numeric.dynamics import Dynamics, Start, samples

_CEILING = 1e150  # keeps an unstable system's sensitivities from overflowing into NaN


def tightening(
    rows: Halfspaces, dynamics: Dynamics, support: Callable[[np.ndarray], np.ndarray], start: Start
) -> np.ndarray:
    """The worst rise of every row at every step."""
    rise = from_disturbances(rows, dynamics, support)
    return rise + from_the_start(rows, dynamics, start) if start.spread.any() else rise


def from_the_start(rows: Halfspaces, dynamics: Dynamics, start: Start) -> np.ndarray:
    """Each cause of doubt about the start gives a run of deviations, which may have either sign."""
    errors = np.zeros((dynamics.horizon + 1, *start.spread.shape))
    errors[0], transition = start.spread, dynamics.error_transition
    for step in range(dynamics.horizon):
        errors[step + 1] = np.clip(transition[step % len(transition)] @ errors[step], -_CEILING, _CEILING)
    runs = samples(errors.transpose(2, 0, 1), (dynamics.gain @ errors[:-1]).transpose(2, 0, 1))
    return np.asarray(np.sum([np.abs(rows.values(run)) for run in runs], axis=0))


def from_disturbances(rows: Halfspaces, dynamics: Dynamics, support: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    last, size = dynamics.horizon, dynamics.A.shape[1]
    if not dynamics.E.any() or not len(rows):
        return np.zeros(rows.limits.shape)
    leaders, shared = np.unique(rows.direction, return_inverse=True)
    on_states, on_inputs = rows.normals[leaders, :, :size], rows.normals[leaders, :, size:]
    transition, gain = dynamics.error_transition, dynamics.gain

    def rise_of(directions: np.ndarray) -> np.ndarray:
        return accumulate(directions, transition, dynamics.E, support, last)

    if not gain.any() or not on_inputs.any():
        return rise_of(on_states)[shared]
    gain = gain if len(gain) == 1 else np.concatenate([gain, gain[-1:]])
    rise = rise_of(on_states + (on_inputs[:, :, None] @ gain)[:, :, 0])

    # A row that pairs x[k] with u[k-1] feels w[k-1] through the state alone, and earlier ones through both.
    def later(stack: np.ndarray) -> np.ndarray:
        return stack if stack.shape[1] == 1 else stack[:, 1:]

    arriving, holding = later(on_states)[:, :, None], later(on_inputs)[:, :, None]
    pulled = (arriving @ transition + holding @ dynamics.gain)[:, :, 0]
    held = accumulate(pulled, transition, dynamics.E, support, last - 1)
    held += support((arriving @ dynamics.E)[:, :, 0])
    rise[:, -1] = held[:, -1]
    rise[rows.held[leaders], 1:] = held[rows.held[leaders]]
    return rise[shared]


def accumulate(
    directions: np.ndarray,
    transition: np.ndarray,
    channel: np.ndarray,
    support: Callable[[np.ndarray], np.ndarray],
    last: int,
) -> np.ndarray:
    """The largest `directions[r, k] @ e[k]` for k = 0..last, where e[k+1] = transition e[k] + channel v[k].

    Each v[k] ranges over the set whose support function is given. Linear in the horizon unless something varies.
    """
    total = np.zeros((len(directions), last + 1))
    if last == 0:
        return total
    if directions.shape[1] == len(transition) == len(channel) == 1:
        pulled, power = directions, transition[0]
        while pulled.shape[1] < last:
            pulled = np.concatenate([pulled, np.clip(pulled @ power, -_CEILING, _CEILING)], axis=1)
            power = np.clip(power @ power, -_CEILING, _CEILING)
        total[:, 1:] = support(pulled[:, :last] @ channel[0]).cumsum(axis=1)
        return total
    pulled = each_step(directions.swapaxes(0, 1), last + 1).copy(order="C")
    for step in range(last - 1, -1, -1):
        later = pulled[step + 1 :].reshape(-1, pulled.shape[2])  # a view, updated in place
        total[:, step + 1 :] += support(later @ channel[step % len(channel)]).reshape(last - step, -1).T
        np.clip(later @ transition[step % len(transition)], -_CEILING, _CEILING, out=later)
    return total
