"""Affine discrete-time systems."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlmilp.errors import InputError, choice, located
from tlmilp.limits import MAX_SIGNALS
from tlmilp.logic.names import check_distinct
from tlmilp.model.arrays import Schedule, Varying, interval, numbers
from tlmilp.model.constraints import Limits, convex_polytope, limits_of
from tlmilp.model.disturbance import DisturbanceSet, disturbance_set
from tlmilp.model.dynamics import Dynamics
from tlmilp.model.equations import read_equations
from tlmilp.model.polytope import MovingSet, Polytope, to_region
from tlmilp.model.state_space import read_model

Bounds = Mapping[str, Sequence[float | None]]


class System:
    """x[k+1] = A x[k] + B u[k] + E w[k] + offset, from x[0] = start.

    A time-varying matrix is a stack with the step as its first axis, or a function of the step. `bounds` maps the name
    of a state, input or disturbance to (low, high). Each of `constraints` is a polytope or text, over states and
    inputs, or over disturbances alone. Names default to x0, x1, ..., u0, ... and w0, ....
    """

    def __init__(
        self,
        A: Varying,
        B: Varying,
        start: ArrayLike,
        *,
        E: Varying | None = None,
        offset: Varying | None = None,
        states: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        disturbances: Sequence[str] | None = None,
        bounds: Bounds | None = None,
        constraints: Sequence[str | MovingSet] = (),
        constants: Mapping[str, float] | None = None,
    ) -> None:
        self._A, self._B = Schedule(A, "A", 2), Schedule(B, "B", 2)
        size = self._A.shape[0]
        if size == 0:
            raise InputError("the system has no state. Declare at least one.")
        _check_count("state", size)
        _check_count("input", self._B.shape[1])
        if E is None:
            E = np.eye(size) if disturbances else np.zeros((size, 0))
        self._E = Schedule(E, "E", 2)
        _check_count("disturbance", self._E.shape[1])
        self._offset = Schedule(np.zeros(size) if offset is None else offset, "offset", 1)
        self.states = _names(states, "x", size)
        self.inputs = _names(inputs, "u", self._B.shape[1])
        self.disturbances = _names(disturbances, "w", self._E.shape[1])
        check_distinct({"state": self.states, "input": self.inputs, "disturbance": self.disturbances})
        self._A.expect((len(self.states),) * 2, "a row and a column per state")
        self._B.expect((size, len(self.inputs)), "a row per state and a column per input")
        self._E.expect((size, len(self.disturbances)), "a row per state and a column per disturbance")
        self._offset.expect((size,), "an entry per state")
        self.start = numbers(start, "start").reshape(-1)
        if self.start.shape != (size,):
            raise InputError(f"start has {self.start.size} entries but needs {size}: one per state.")

        self._signals = self.states + self.inputs
        names = self._signals + self.disturbances
        self.bounds = dict.fromkeys(names, (-np.inf, np.inf))
        for name, pair in (bounds or {}).items():
            self.bounds[choice("name in bounds", name, names)] = interval(pair, name)
        for name, value in zip(self.states, self.start, strict=True):
            low, high = self.bounds[name]
            if not low <= value <= high:
                raise InputError(
                    f"the start of '{name}', {value:.12g}, is outside its bounds [{low:.12g}, {high:.12g}]. "
                    "Move the start or widen the bounds."
                )
        self._constraints: list[tuple[str, MovingSet]] = []
        self._disturbance = self._sort_constraints(constraints, constants or {})

    @classmethod
    def from_text(
        cls,
        next: Mapping[str, str],
        start: Mapping[str, float],
        *,
        inputs: Bounds | None = None,
        disturbances: Bounds | None = None,
        bounds: Bounds | None = None,
        constraints: Sequence[str | MovingSet] = (),
        constants: Mapping[str, float] | None = None,
    ) -> "System":
        """`next` maps each state to its next value, affine in states, inputs, disturbances and `step`."""
        inputs, disturbances, constants = inputs or {}, disturbances or {}, constants or {}
        for kind, names in (("state", next), ("input", inputs), ("disturbance", disturbances)):
            _check_count(kind, len(names))
        check_distinct({"state": next, "input": inputs, "disturbance": disturbances, "constant": constants})
        for name in start:
            choice("state in start", name, next)
        for name in next:
            if name not in start:
                raise InputError(f"the state '{name}' has no start. Give it one.")
        A, B, E, offset = read_equations(next, list(inputs), list(disturbances), constants)
        return cls(
            A,
            B,
            [numbers(start[name], f"the start of '{name}'") for name in next],
            E=E,
            offset=offset,
            states=list(next),
            inputs=list(inputs),
            disturbances=list(disturbances),
            bounds={**inputs, **disturbances, **(bounds or {})},
            constraints=constraints,
            constants=constants,
        )

    @classmethod
    def from_state_space(cls, model: Any, start: ArrayLike, **options: Any) -> "System":
        """Take a discrete python-control or scipy.signal system. `options` are those of `System`.

        A transfer function has no states of its own, so its outputs are made the first states.
        """
        A, B, names = read_model(model)
        return cls(A, B, start, **(names | options))

    def _sort_constraints(self, sources: Sequence[str | MovingSet], constants: Mapping[str, float]) -> DisturbanceSet:
        """Keep those on states and inputs, and make the rest into the disturbance set."""
        names = self.disturbances
        normals, offsets = np.zeros((0, len(names))), np.zeros(0)
        for index, source in enumerate([sources] if isinstance(sources, str | Polytope) else sources):
            label = f"constraint '{source}'" if isinstance(source, str) else f"constraints[{index}]"
            with located(label):
                if isinstance(source, str):
                    source = convex_polytope(source, self._signals + names, constants)
                if not isinstance(source, Polytope) and not callable(source):
                    raise InputError(f"expected text, a Polytope or a function of the step, but got {source!r}.")
                variables = to_region(source, 1).variables
                if not set(variables) & set(names):
                    self._constraints.append((label, source))
                    continue
                region = to_region(source, 2)
                if not set(variables) <= set(names) or len(region.normals) > 1 or len(region.offsets) > 1:
                    raise InputError("a constraint on disturbances cannot read anything else, or change with the step.")
                rows = np.zeros((region.offsets.shape[1], len(names)))
                rows[:, [names.index(name) for name in variables]] = region.normals[0]
                normals, offsets = np.vstack([normals, rows]), np.concatenate([offsets, region.offsets[0]])
        low, high = np.array([self.bounds[name] for name in names]).reshape(-1, 2).T
        return disturbance_set(names, low, high, normals, offsets)

    def __repr__(self) -> str:
        return f"<System of states {self.states}, inputs {self.inputs}, disturbances {self.disturbances}>"


def over_horizon(system: System, horizon: int) -> tuple[Dynamics, Limits]:
    """The system as arrays, without feedback."""
    A, B, E, offset = (schedule.over(horizon) for schedule in (system._A, system._B, system._E, system._offset))
    gain = np.zeros((1, len(system.inputs), len(system.states)))
    limits = limits_of(system.states, system.inputs, system.bounds, system._constraints, horizon)
    return Dynamics(horizon, A, B, E, offset, gain, system._disturbance), limits


def _check_count(kind: str, count: int) -> None:
    if count > MAX_SIGNALS:
        raise InputError(
            f"the system has {count:,} {kind}s; the limit is {MAX_SIGNALS}. Reduce the model, or plan for its parts."
        )


def _names(given: Sequence[str] | None, prefix: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{prefix}{index}" for index in range(count))
    return (given,) if isinstance(given, str) else tuple(given)
