"""Disturbed runs of one plan or controller, and their judgement."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tlmilp.control.controller import NEAR_THE_END, Controller
from tlmilp.control.measuring import vector_of
from tlmilp.control.policy import planned_steps
from tlmilp.errors import located
from tlmilp.judge.modes import advance
from tlmilp.judge.replay import follow
from tlmilp.judge.strays import strays
from tlmilp.judge.verify import signals_of
from tlmilp.logic.monitoring.atoms import evaluate
from tlmilp.logic.monitoring.endless import EndlessMonitor
from tlmilp.logic.monitoring.monitor import Monitor
from tlmilp.logic.names import hidden
from tlmilp.model.lowering.lower import lowered
from tlmilp.model.lowering.view import View
from tlmilp.model.numeric.dynamics import samples
from tlmilp.model.problem import instance_of
from tlmilp.model.result import Result
from tlmilp.model.scenario import SimulationRequest
from tlmilp.simulation.sampling import draw_disturbances, draw_errors

_LAPS = 10  # of a plan that repeats, unless the user says how many steps
_MOST_WARNINGS = 100  # kept of one run


@dataclass(frozen=True)
class Runs:
    """An entry a run. `signals` are arrays of (runs, steps), and a run that breaks the spec completes at inf.

    `strays` is (runs, steps, states), for a plant that is not the model.
    """

    signals: dict[str, np.ndarray]
    violated: np.ndarray
    robustness: np.ndarray
    completion_steps: np.ndarray
    warnings: tuple[str, ...]
    unlisted_warnings: int
    strays: np.ndarray | None


def steps_of(plan: Result, request: SimulationRequest) -> int:
    horizon = plan.problem.horizon
    return request.steps or (
        horizon if plan.loop_start is None else horizon + (_LAPS - 1) * (horizon - plan.loop_start)
    )


class Runner:
    def __init__(self, plan: Result, request: SimulationRequest) -> None:
        self._plan, self._request, self._system = plan, request, plan.problem.system
        problem, self._steps = plan.problem, steps_of(plan, request)
        self._instance = instance_of(problem)
        self._ends_at = math.inf if problem.repeat or self._steps > problem.horizon else problem.horizon
        if self._steps != problem.horizon:
            self._instance = lowered(problem, View(self._steps, self._ends_at), self._instance)
        self._warnings, self._warned = list[str](), 0

    def run(self, runs: range, seed: tuple[int, ...]) -> Runs:
        instance, request, (states, inputs) = self._instance, self._request, self._plan._arrays()
        disturbances, errors = draw_disturbances(instance, runs, seed), draw_errors(instance, runs, seed)
        steps = planned_steps(np.arange(self._steps + 1), len(inputs), self._plan.loop_start)
        states, inputs = states[steps], inputs[np.minimum(steps[:-1], len(inputs) - 1)]
        if not request.closed_loop and request.plant is None:
            return self._judged(*follow(instance, states, inputs, disturbances, errors))
        flown = [self._stepped(states, inputs, *drawn) for drawn in zip(disturbances, errors, strict=True)]
        return self._judged(*map(np.array, zip(*flown, strict=True)))

    def _stepped(
        self, planned: np.ndarray, inputs: np.ndarray, disturbances: np.ndarray, error: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        instance, states, inputs = self._instance, planned.copy(), inputs.copy()
        states[0] = instance.start.state + error
        control = self._controller() if self._request.closed_loop else None
        plant = self._request.plant and partial(self._own_step, _with_what_it_asks_for(self._request.plant))
        for step, pushes in enumerate(disturbances):
            if control:
                inputs[step, : len(self._system.inputs)] = control(states[step])
            else:
                inputs[step] = instance.dynamics.policy(step, states[step], planned[step], inputs[step])
            states[step + 1] = advance(instance, step, states[step], inputs[step], pushes)
            if plant:
                states[step + 1, : len(self._system.states)] = plant(step, states[step], inputs[step], pushes)
        return states, inputs

    def _controller(self) -> Callable[[np.ndarray], np.ndarray]:
        system, instance = self._system, self._instance
        controller = Controller(self._plan.problem, receding=self._ends_at == math.inf, **self._request.options)
        controller._begin_with(self._plan)
        sensors = np.array(
            [[other in (name, hidden("noise", name)) for other in instance.states] for name in system.states]
        )
        idle = np.clip(0.0, *instance.bounds[len(instance.states) : instance.first_helper].T)

        def control(state: np.ndarray) -> np.ndarray:
            decision = controller.step(sensors @ state)
            warnings = [text for text in decision.warnings if NEAR_THE_END not in text]
            self._warnings += warnings[: _MOST_WARNINGS - len(self._warnings)]
            self._warned += len(warnings)
            return np.array(list(decision.inputs.values())) if decision.inputs else idle

        return control

    def _own_step(self, plant: Callable[..., Any], step: int, *arrays: np.ndarray) -> np.ndarray:
        system = self._system
        kinds = zip((system.states, system.inputs, system.disturbances), arrays, strict=True)
        state, inputs, disturbances = (dict(zip(names, values.tolist(), strict=False)) for names, values in kinds)
        following = plant(state, inputs, step=step, disturbances=disturbances)
        with located(f"the plant, at step {step}"):
            return vector_of(following, system.states, "state")

    def _judged(self, states: np.ndarray, inputs: np.ndarray) -> Runs:
        instance, steps, loop_start = self._instance, self._steps + 1, self._plan.loop_start
        signals = signals_of(instance, states, inputs)
        monitor = once = Monitor(signals, steps, inputs=instance.inputs, units=instance.units)
        if self._steps != self._ends_at:
            # The last lap that was flown stands for all later ones, so that a goal which no lap visits is missed.
            horizon = self._plan.problem.horizon
            is_looping = loop_start is not None and not self._request.closed_loop and self._steps >= horizon
            last_lap = self._steps - horizon + (loop_start or 0) if is_looping else None
            monitor = EndlessMonitor(signals, steps, last_lap, inputs=instance.inputs, units=instance.units)
        robustness, minus_completion = monitor.values(instance.formula)[..., 0]
        violated = minus_completion == -np.inf
        shown = np.maximum(robustness, np.where(violated, -np.inf, 0.0))  # hides rounding only
        violated |= instance.limits.on_the_plan().excess(samples(states, inputs), instance.scale.units).any(axis=(1, 2))
        for formula in instance.required:
            violated |= ~monitor.holds(formula)[..., 0]
        for rule in instance.rules:
            violated |= ~once.holds(rule.on_the_plan(instance.horizon))[..., 0]
        outputs = {
            name: evaluate(side, signals, steps) + np.zeros((len(states), 1)) for name, side in instance.outputs.items()
        }
        outside = None
        if self._request.plant:
            outside = np.array(
                [strays(instance, *run)[:, : len(self._system.states)] for run in zip(states, inputs, strict=True)]
            )
        unlisted = self._warned - len(self._warnings)
        return Runs(signals | outputs, violated, shown, -minus_completion, tuple(self._warnings), unlisted, outside)


def _with_what_it_asks_for(plant: Callable[..., Any]) -> Callable[..., Any]:
    named = inspect.signature(plant).parameters
    return lambda *given, **extras: plant(*given, **{name: value for name, value in extras.items() if name in named})
