"""From a measurement of the user's states to the history of all the states."""

import numpy as np

from tlmilp.logic.names import first_source, hidden, source_of
from tlmilp.model.numeric.dynamics import History
from tlmilp.model.problem import Problem, instance_of


def extended(problem: Problem, past: History | None, measured: np.ndarray) -> History:
    """`past` already holds the input of the step before."""
    instance, values = instance_of(problem), dict(zip(problem.system.states, measured, strict=True))
    if past is None:
        for name, start in zip(instance.states, instance.history.states[0], strict=True):
            values[name] = values.get(first_source(name), start)
        return History(np.array([list(values.values())]), instance.history.inputs, _spread(problem, False))
    dynamics = instance.dynamics
    calm = dynamics.advance(past.now - 1, past.states[-1], past.inputs[-1], dynamics.disturbance.centre)
    state = [
        shifted if source_of(name) else values.get(name, 0.0)
        for name, shifted in zip(instance.states, calm, strict=True)
    ]
    return History(np.vstack([past.states, state]), past.inputs, _spread(problem, True))


def _spread(problem: Problem, has_been_disturbed: bool) -> np.ndarray:
    """A state and its `prev` are known to within the noise. Nobody measures the `prev` of a disturbance."""
    instance, noise = instance_of(problem), problem.noise or {}
    pushes = instance.dynamics.disturbance
    radii = np.maximum(pushes.high - pushes.centre, pushes.centre - pushes.low) * has_been_disturbed
    doubts = dict(zip(pushes.names, radii, strict=True)) | dict(noise)
    spread = np.diag([doubts.get(first_source(name), 0.0) for name in instance.states])
    for name, radius in noise.items():
        if radius:  # the truth and the noise add up to what was measured
            spread[instance.states.index(hidden("noise", name)), instance.states.index(name)] = -radius
    return spread[:, spread.any(axis=0)]
