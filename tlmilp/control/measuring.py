"""From a measurement of the user's states to the history of all the states."""

import numpy as np

from tlmilp.logic.names import first_source, hidden, source_of
from tlmilp.model.dynamics import History
from tlmilp.model.problem import Problem, instance_of


def extended(problem: Problem, past: History | None, measured: np.ndarray) -> History:
    """`past` holds the input of the step before. A disturbance of that step is not known, so neither is its `prev`."""
    instance, noise = instance_of(problem), problem.noise or {}
    values = dict(zip(problem.system.states, measured, strict=True))
    if past is None:
        before = dict(zip(instance.states, instance.history.states[0], strict=True))
        values |= {name: values.get(first_source(name), before[name]) for name in instance.states if source_of(name)}
    else:
        calm = instance.dynamics.advance(
            past.now - 1, past.states[-1], past.inputs[-1], instance.dynamics.disturbance.centre
        )
        values |= {name: value for name, value in zip(instance.states, calm, strict=True) if source_of(name)}
    state = np.array([[values.get(name, 0.0) for name in instance.states]])

    disturbance = instance.dynamics.disturbance
    doubts = dict(
        zip(
            disturbance.names,
            np.maximum(disturbance.high - disturbance.centre, disturbance.centre - disturbance.low)
            * (past is not None),
            strict=True,
        )
    )
    spread = np.diag([(doubts | dict(noise)).get(first_source(name), 0.0) for name in instance.states])
    for name, radius in noise.items():
        if radius:  # the truth and the noise add up to what was measured
            spread[instance.states.index(hidden("noise", name)), instance.states.index(name)] = -radius
    spread = spread[:, spread.any(axis=0)]
    if past is None:
        return History(state, instance.history.inputs, spread)
    return History(np.vstack([past.states, state]), past.inputs, spread)
