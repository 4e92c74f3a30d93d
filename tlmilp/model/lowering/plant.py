"""A system as arrays over a horizon, with the hidden states that `prev` and measurement noise need."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tlmilp.errors import InputError, choice, located
from tlmilp.logic import formula as f
from tlmilp.logic.arithmetic import signal
from tlmilp.logic.names import hidden, previous, source_of
from tlmilp.logic.scope import Scope
from tlmilp.model.arrays import each_step, number
from tlmilp.model.feedback import Feedback, gain_of
from tlmilp.model.lowering.equations import Equations, Matrices, as_stack, held_over_a_step, steady
from tlmilp.model.numeric.disturbance import DisturbanceSet
from tlmilp.model.numeric.dynamics import Dynamics, Mode, Start
from tlmilp.model.system import System


class Plant:
    """`read` are the signals that the problem's formulas and costs read. `conditions` are the modes' `when`s."""

    def __init__(
        self,
        system: System,
        scope: Scope,
        horizon: int,
        read: Iterable[str],
        conditions: Sequence[f.Formula],
        noise: Any,
    ) -> None:
        self._system, self._horizon, self._sample_time = system, horizon, scope.sample_time
        self._first = scope.first
        self._noise = _read_noise(noise, system.states)
        scope = replace(scope, signals=[*scope.signals, *system.disturbances])
        plants: list[Matrices | Equations] = [system._plant, *(equations for _, equations in system._modes)]
        self._sides = [plant.resolved(scope) for plant in plants if isinstance(plant, Equations)]
        self._conditions = conditions
        in_equations = (name for sides in self._sides for side in sides for name in side.variables)
        self._earlier = _earlier_signals([*read, *in_equations])
        self.states = (*system.states, *self._earlier, *(hidden("noise", name) for name in self._noise))
        self._disturbance = _with_noise(system._disturbance, self._noise)
        self._stacks = self._steps()
        differs = np.any([(stack != self._stacks[0]).any(axis=(0, 2)) for stack in self._stacks], axis=0)
        self.switches = {hidden("switch", self.states[row]): row for row in np.flatnonzero(differs).tolist()}

    def _steps(self) -> list[np.ndarray]:
        """For each mode, the next states as a stack of weights on the states, inputs, disturbances and 1."""
        system, horizon = self._system, self._horizon
        columns = self.states + system.inputs + self._disturbance.names
        if isinstance(system._plant, Matrices):
            stacks = [
                system._plant.as_stack(
                    system.states + system.inputs + system.disturbances, columns, horizon, self._first
                )
            ]
        else:
            stacks = [as_stack(sides, columns, horizon) for sides in self._sides]
        if system._is_continuous:
            if self._sample_time is None:
                raise InputError("the states have a rate, but there is no sample time. Give sample_time, in seconds.")
            stacks = [held_over_a_step(stack, self._sample_time) for stack in stacks]
        sources = [*(source_of(name) or name for name in self._earlier), *(hidden("error", n) for n in self._noise)]
        if not sources:
            return stacks
        below = as_stack([signal(name) for name in sources], columns, horizon)
        steps = max(map(len, (below, *stacks)))
        return [np.concatenate([each_step(stack, steps), each_step(below, steps)], axis=1) for stack in stacks]

    def dynamics(self, helpers: Sequence[str], feedback: Feedback | None) -> tuple[Dynamics, tuple[Mode, ...]]:
        modes, size, inputs = [], len(self.states), len(self._system.inputs)
        unmet = [~condition for condition in self._conditions]
        guards = [f.And.of(unmet), *(f.And.of([*unmet[:n], met]) for n, met in enumerate(self._conditions))]
        for guard, stack in zip(guards, self._stacks, strict=True):
            A, B, E, offset = map(steady, np.split(stack, [size, size + inputs, -1], axis=2))
            modes.append(Mode(guard, A, np.pad(B, ((0, 0), (0, 0), (0, len(helpers)))), E, offset[..., 0]))
        usual = modes[0]
        B, gain = usual.B.copy(), np.zeros((1, inputs + len(helpers), size))
        for name, row in self.switches.items():
            B[:, row, inputs + helpers.index(name)] = 1.0
        dynamics = Dynamics(self._horizon, usual.A, B, usual.E, usual.offset, gain, self._disturbance)
        if feedback is not None:
            with located("feedback"):
                dynamics = replace(dynamics, gain=self._gain(feedback, dynamics))
        return dynamics, tuple(modes) if len(modes) > 1 else ()

    def _gain(self, feedback: Feedback, dynamics: Dynamics) -> np.ndarray:
        """It acts on the noise of each measurement as on the state itself."""
        system, size, inputs = self._system, len(self._system.states), len(self._system.inputs)
        is_free = np.array([not one.is_integer for one in system._inputs.values()], dtype=bool)
        own = gain_of(
            feedback, dynamics.A[:, :size, :size], dynamics.B[:, :size, :inputs], is_free, self._horizon, self._first
        )
        gain = np.zeros((len(own), *dynamics.gain.shape[1:]))
        gain[:, :inputs, :size] = own
        for name in self._noise:
            gain[..., self.states.index(hidden("noise", name))] = gain[..., self.states.index(name)]
        return gain

    def start(self) -> Start:
        """At step 0, `prev(x)` is the very x that the run starts from."""
        system = self._system
        values = dict(zip(system.states, system.start, strict=True))
        values |= {name: one.start for name, one in system._inputs.items()}
        radii = dict(zip(system.states, np.diff(system._start_range)[:, 0] / 2, strict=True))
        radii |= {hidden("noise", name): radius for name, radius in self._noise.items()}
        uncertain = [name for name, radius in radii.items() if radius]
        sources = dict(zip(self.states, self.states, strict=True))
        for name in self._earlier:
            sources[name] = sources.get(source := source_of(name) or name, source)
        start = np.array([values.get(sources[name], 0.0) for name in self.states])
        spread = [[radii[cause] * (sources[name] == cause) for cause in uncertain] for name in self.states]
        return Start(start, np.array(spread).reshape(len(self.states), len(uncertain)))


def _earlier_signals(read: Iterable[str]) -> list[str]:
    """Every `prev` that is needed, each after the one that it is filled from."""
    found = set()
    for name in set(read):
        while (source := source_of(name)) is not None:
            found.add(previous(source))
            name = source
    return sorted(found, key=lambda name: (len(name), name))


def _read_noise(given: Any, states: Sequence[str]) -> dict[str, float]:
    if not isinstance(given or {}, Mapping):
        raise InputError(f"noise is {given!r}. Make it a table from states to the bounds on their errors.")
    noise = {
        choice("state in noise", n, states): number(one, f"the noise of '{n}'") for n, one in (given or {}).items()
    }
    for name, radius in noise.items():
        if radius < 0:
            raise InputError(
                f"the noise of '{name}' is {radius:g}. It bounds the size of an error, so make it positive."
            )
    return {name: radius for name, radius in noise.items() if radius}


def _with_noise(given: DisturbanceSet, noise: Mapping[str, float]) -> DisturbanceSet:
    if not noise:
        return given
    radii = np.array(list(noise.values()))
    return DisturbanceSet(
        (*given.names, *(hidden("error", name) for name in noise)), np.append(given.low, -radii),
        np.append(given.high, radii), np.pad(given.normals, ((0, 0), (0, len(radii)))), given.offsets,
        np.append(given.centre, 0 * radii), np.hstack([given.declared, [-radii, radii]]),
    )  # fmt: skip
