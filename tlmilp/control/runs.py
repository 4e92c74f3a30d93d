"""Disturbed runs of one plan, and their judgement."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlmilp.control.controller import Controller
from tlmilp.judge.verify import hard_limits, signals_of
from tlmilp.logic.monitor import Monitor
from tlmilp.model.problem import Problem
from tlmilp.model.result import Result


@dataclass(frozen=True)
class Runs:
    """An entry a run. `signals` are arrays of (runs, steps), and a run that breaks the spec completes at inf."""

    signals: dict[str, np.ndarray]
    violated: np.ndarray
    robustness: np.ndarray
    completion_steps: np.ndarray
    warnings: tuple[str, ...] = ()


def draw_disturbances(problem: Problem, runs: range, seed: int | tuple[int, ...]) -> np.ndarray:
    """(runs, steps, disturbances). Runs take turns: one vertex throughout, a vertex a step, and anywhere in the set."""
    random = np.random.default_rng([*(seed if isinstance(seed, tuple) else [seed]), runs.start])
    disturbance, shape = problem._dynamics.disturbance, (len(runs), problem.horizon)
    drawn = disturbance.sample(random, shape, extreme=True)
    kind = np.array(runs) % 3
    drawn[kind == 0] = drawn[kind == 0, :1]
    drawn[kind == 2] = disturbance.sample(random, shape, extreme=False)[kind == 2]
    return drawn


def open_loop(plan: Result, disturbances: np.ndarray) -> Runs:
    """Follow the plan, with its feedback if it has any, and never replan."""
    dynamics, (planned_states, planned_inputs) = plan.problem._dynamics, plan._arrays()
    states, inputs = (np.tile(planned, (len(disturbances), 1, 1)) for planned in (planned_states, planned_inputs))
    for step in range(dynamics.horizon):
        inputs[:, step] = dynamics.policy(step, states[:, step], planned_states[step], planned_inputs[step])
        states[:, step + 1] = dynamics.advance(step, states[:, step], inputs[:, step], disturbances[:, step])
    return _judged(plan.problem, states, inputs)


def closed_loop(plan: Result, disturbances: np.ndarray, options: Mapping[str, Any]) -> Runs:
    """Start with the plan, and replan at every later step."""
    dynamics = plan.problem._dynamics
    warnings: list[str] = []
    states, inputs = (np.tile(planned, (len(disturbances), 1, 1)) for planned in plan._arrays())
    for run, drawn in enumerate(disturbances):
        controller = Controller(plan.problem, **options)
        controller._begin_with(plan)
        for step in range(dynamics.horizon):
            if step:
                decision = controller.step(states[run, step])
                inputs[run, step] = list(decision.inputs.values())
                warnings += decision.warnings
            states[run, step + 1] = dynamics.advance(step, states[run, step], inputs[run, step], drawn[step])
    return _judged(plan.problem, states, inputs, tuple(warnings))


def _judged(problem: Problem, states: np.ndarray, inputs: np.ndarray, warnings: tuple[str, ...] = ()) -> Runs:
    signals = signals_of(problem, states, inputs)
    monitor = Monitor(signals, problem.horizon + 1, inputs=problem.system.inputs)
    robustness, minus_completion = monitor.values(problem._formula)[..., 0]
    violated = minus_completion == -np.inf
    robustness = np.where(violated, robustness, np.maximum(robustness, 0.0))  # hides rounding only
    for region, steps in hard_limits(problem):
        violated |= ~monitor.holds(region)[:, steps].all(axis=1)
    return Runs(signals, violated, robustness, -minus_completion, warnings)
