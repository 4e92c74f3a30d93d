"""From measurements to the states that a plan starts from, and to the truth of conditions."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from tlmilp.errors import InputError
from tlmilp.judge.verify import narrowing, signals_of
from tlmilp.logic.monitoring.monitor import Monitor
from tlmilp.logic.names import first_source, hidden, source_of
from tlmilp.model.arrays import numbers
from tlmilp.model.numeric.dynamics import Start
from tlmilp.model.numeric.instance import Instance
from tlmilp.model.problem import Problem, instance_of

Values = Mapping[str, float] | ArrayLike


def vector_of(given: Values, names: tuple[str, ...], kind: str) -> np.ndarray:
    if isinstance(given, Mapping):
        for name in names:
            if name not in given:
                raise InputError(f"the {kind} '{name}' is missing. Give a value for each of {', '.join(names)}.")
        given = [given[name] for name in names]
    vector = numbers(given, f"the {kind}").reshape(-1)
    if len(vector) != len(names):
        raise InputError(f"the {kind} has {len(vector)} entries. Give one for each of {', '.join(names)}.")
    return vector


def first_start(problem: Problem, measured: np.ndarray) -> Start:
    instance, values = instance_of(problem), dict(zip(problem.system.states, measured, strict=True))
    state = [
        values.get(first_source(name), own) for name, own in zip(instance.states, instance.start.state, strict=True)
    ]
    return Start(np.array(state), spread_of(problem, has_been_disturbed=False))


def next_state(before: Instance, inputs: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The measurement, with the hidden states that follow it."""
    calm = before.dynamics.advance(0, before.start.state, inputs, before.dynamics.disturbance.centre)
    return np.append(measured, (calm * [source_of(name) is not None for name in before.states])[len(measured) :])


def spread_of(problem: Problem, has_been_disturbed: bool = True) -> np.ndarray:
    """A state and its `prev` are known to within the noise. Nobody measures the `prev` of a disturbance."""
    instance, noise = instance_of(problem), problem.noise or {}
    pushes = instance.dynamics.disturbance
    radii = pushes.radii * has_been_disturbed
    doubts = dict(zip(pushes.names, radii, strict=True)) | dict(noise)
    spread = np.diag([doubts.get(first_source(name), 0.0) for name in instance.states])
    for name, radius in noise.items():
        if radius:  # the truth and the noise add up to what was measured
            spread[instance.states.index(hidden("noise", name)), instance.states.index(name)] = -radius
    return spread[:, spread.any(axis=0)]


def monitor_of(
    instance: Instance, states: np.ndarray, inputs: np.ndarray, known_through: int | None, doubt: int, margin: bool
) -> Monitor:
    """Of measured samples. With a `doubt` of 1 it says what is sure to hold, and with -1 what may."""
    spread = dict(zip(instance.states, instance.start.spread, strict=True))
    exact = np.zeros(instance.start.spread.shape[1])

    def worst_rise(names: tuple[str, ...], weights: np.ndarray, held: bool) -> np.ndarray:
        errors = weights @ np.reshape([spread.get(name, exact) for name in names], (len(names), len(exact)))
        return doubt * np.abs(errors).sum(axis=2).T + (narrowing(instance, names, weights) if margin else 0.0)

    return Monitor(
        signals_of(instance, states, inputs),
        len(states),
        inputs=instance.inputs,
        units=instance.units,
        worst_rise=worst_rise if len(exact) or (margin and instance.margin) else None,
        known_through=known_through,
    )
