"""How far the steps of a real run lie outside what the model allows."""

import numpy as np

from tlmilp.judge.modes import modes_along
from tlmilp.model.numeric.disturbance import DisturbanceSet
from tlmilp.model.numeric.dynamics import samples
from tlmilp.model.numeric.instance import Instance
from tlmilp.solvers.blocks import solve_each
from tlmilp.tolerances import ROUNDING, TIE


def strays(instance: Instance, states: np.ndarray, inputs: np.ndarray, doubt: np.ndarray | None = None) -> np.ndarray:
    """(steps, states): what must be added to each state, beyond the best disturbance of the set, to explain each step.

    `doubt` says how well each state is known. If any is in doubt, they are taken one at a time.
    """
    steps, units = np.arange(len(inputs)), instance.scale.units[: len(instance.states)]
    modes = [mode.applied_to(instance.dynamics) for mode in instance.modes] or [instance.dynamics]
    taken = modes_along(instance, samples(states, inputs))[:-1] if instance.modes else 0 * steps
    transition, E, offset = (
        np.array([stack[steps % len(stack)] for stack in (getattr(mode, name) for mode in modes)])[taken, steps]
        for name in ("transition", "E", "offset")
    )
    pushes, sources = instance.dynamics.disturbance, np.hstack([states[:-1], inputs])[..., None]
    unexplained = states[1:] - (transition @ sources)[..., 0] - offset - E @ pushes.centre
    slack = TIE * units + ROUNDING * ((np.abs(transition) @ np.abs(sources))[..., 0] + np.abs(offset))
    up, down = E * (pushes.high - pushes.centre), E * (pushes.low - pushes.centre)
    excess = np.maximum(unexplained - np.maximum(up, down).sum(axis=2), np.minimum(up, down).sum(axis=2) - unexplained)
    if doubt is not None and doubt.any():
        slack += doubt + np.abs(transition[..., : len(doubt)]) @ doubt
    elif not pushes.is_box or (np.count_nonzero(up, axis=1) > 1).any():
        for channel in np.unique(E, axis=0):
            own = (channel == E).all(axis=(1, 2))
            excess[own] = units * _least_excess(pushes, channel / units[:, None], unexplained[own] / units)
    return np.where(excess > slack, excess, 0.0)


def _least_excess(pushes: DisturbanceSet, channel: np.ndarray, unexplained: np.ndarray) -> np.ndarray:
    """Where a disturbance moves several states, or shares a limit with another, it takes an LP."""
    widths, size = np.where(pushes.high > pushes.low, pushes.high - pushes.low, 1.0), len(channel)
    faces = pushes.normals * widths
    lengths = np.abs(faces).max(axis=1, initial=TIE)
    matrix = np.block(
        [[channel * widths, np.eye(size), -np.eye(size)], [faces / lengths[:, None], np.zeros((len(faces), 2 * size))]]
    )
    room = np.tile((pushes.offsets - pushes.normals @ pushes.centre) / lengths, (len(unexplained), 1))
    rows = np.hstack([unexplained, np.full(room.shape, -np.inf)]), np.hstack([unexplained, room])
    low, high = ((end - pushes.centre) / widths for end in (pushes.low, pushes.high))
    columns = np.append(low, np.zeros(2 * size)), np.append(high, np.full(2 * size, np.inf))
    found = solve_each(matrix, np.append(0 * widths, np.ones(2 * size)), rows, columns).values
    return np.abs(unexplained) if found is None else found[:, len(widths) :].reshape(-1, 2, size).sum(axis=1)
