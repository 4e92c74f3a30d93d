"""Nothing becomes a plan until it has been replayed and the monitor has accepted its worst case."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tlmilp.judge.worst_case import WorstCase
from tlmilp.logic.formula import Formula, Region
from tlmilp.logic.monitor import Monitor
from tlmilp.model.dynamics import samples
from tlmilp.model.polytope import Polytope, to_region
from tlmilp.model.problem import Problem


@dataclass(frozen=True)
class Plan:
    states: np.ndarray
    inputs: np.ndarray
    robustness: float
    completion_step: int
    objective: float
    monitor: Monitor

    @property
    def samples(self) -> np.ndarray:
        return samples(self.states, self.inputs)


def signals_of(problem: Problem, states: np.ndarray, inputs: np.ndarray) -> dict[str, np.ndarray]:
    """Name the columns of one run, or of a stack of runs."""
    return dict(zip(problem._signals, np.moveaxis(samples(states, inputs), -1, 0), strict=True))


def hard_limits(problem: Problem) -> list[tuple[Region, slice]]:
    """The bounds and constraints of the system, each with the steps at which it still applies."""
    system, now = problem.system, problem._history.now
    for_states, for_inputs = slice(now + 1, None), slice(now, -1)
    limits = [(c.region, for_inputs if c.reads_inputs else for_states) for c in problem._constraints]
    for names, steps in ((system.states, for_states), (system.inputs, for_inputs)):
        limits.append((to_region(Polytope.box({name: system.bounds[name] for name in names}), 1), steps))
    return limits


class Verifier:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.worst_case = WorstCase(problem)
        self._limits = hard_limits(problem)

    def monitor(
        self, states: np.ndarray, inputs: np.ndarray, relaxation: float = 0.0, distrusted: Collection[Formula] = ()
    ) -> Monitor:
        """A monitor of the worst case around a planned run."""
        problem = self._problem

        def worst_rise(names: tuple[str, ...], weights: np.ndarray, held: bool) -> np.ndarray:
            return self.worst_case(names, weights, held) - relaxation

        exact = problem._dynamics.disturbance.is_point and not relaxation
        return Monitor(
            signals_of(problem, states, inputs),
            len(states),
            inputs=problem.system.inputs,
            worst_rise=None if exact else worst_rise,
            distrusted=distrusted,
        )

    def verify(self, inputs: np.ndarray) -> Plan | None:
        problem = self._problem
        inputs = np.concatenate([problem._history.inputs, inputs[problem._history.now :]]) + 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            states = problem._dynamics.replay(problem._history, inputs)
            if not np.isfinite(states).all():
                return None
            monitor = self.monitor(states, inputs)
            if not all(monitor.holds(region)[steps].all() for region, steps in self._limits):
                return None
            if problem._relaxation:
                monitor = self.monitor(states, inputs, problem._relaxation)
            _, robustness, completion_step = monitor.judge(problem._formula)
        if completion_step is None:
            return None
        if robustness < 1e-15 * np.abs(states).max():  # the verdict is in, so this is rounding
            robustness = 0.0
        objective = {"feasible": 0, "time": completion_step, "robustness": robustness}.get(problem._goal)
        if objective is None:
            costs = np.abs(inputs) if problem._cost is None else problem._cost * samples(states, inputs)
            objective = float(costs.sum())
        return Plan(states, inputs, robustness, completion_step, objective, monitor)
