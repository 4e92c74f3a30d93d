"""Disturbed runs of one plan, and their judgement."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlmilp.control.controller import Controller
from tlmilp.control.sampling import sample
from tlmilp.judge.modes import advance
from tlmilp.judge.replay import follow
from tlmilp.judge.verify import signals_of
from tlmilp.logic.monitoring.atoms import evaluate
from tlmilp.logic.monitoring.monitor import Monitor
from tlmilp.logic.names import hidden
from tlmilp.model.numeric.dynamics import samples
from tlmilp.model.numeric.instance import Instance
from tlmilp.model.problem import Problem, instance_of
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
    disturbance, shape = instance_of(problem).dynamics.disturbance, (len(runs), problem.horizon)
    drawn = sample(disturbance, random, shape, extreme=True)
    kind = np.array(runs) % 3
    drawn[kind == 0] = drawn[kind == 0, :1]
    drawn[kind == 2] = sample(disturbance, random, shape, extreme=False)[kind == 2]
    return drawn


def draw_errors(problem: Problem, runs: range, seed: tuple[int, ...]) -> np.ndarray:
    """(runs, states): how far each run starts from the plan. Two in three start at a corner of the range."""
    spread = instance_of(problem).history.spread
    shares = np.random.default_rng([*seed, runs.start, 1]).uniform(-1, 1, (len(runs), spread.shape[1]))
    return np.where(np.array(runs)[:, None] % 3 == 2, shares, np.sign(shares)) @ spread.T


def open_loop(plan: Result, disturbances: np.ndarray, errors: np.ndarray) -> Runs:
    """Follow the plan, with its feedback if it has any, and never replan."""
    instance = instance_of(plan.problem)
    return _judged(instance, *follow(instance, *plan._arrays(), disturbances, errors))


def closed_loop(plan: Result, disturbances: np.ndarray, errors: np.ndarray, options: Mapping[str, Any]) -> Runs:
    """Start with the plan, and replan at every later step. An uncertain start is measured, and replanned from, too."""
    instance, system = instance_of(plan.problem), plan.problem.system
    warnings: list[str] = []
    states, inputs = (np.tile(planned, (len(disturbances), 1, 1)) for planned in plan._arrays())
    states[:, 0] += errors
    sensors = np.array(
        [[other in (name, hidden("noise", name)) for other in instance.states] for name in system.states]
    )
    for run, drawn in enumerate(disturbances):
        controller = Controller(plan.problem, **options)
        controller._begin_with(plan, is_applied=not errors.any())
        for step in range(instance.horizon):
            if step or errors.any():
                decision = controller.step(sensors @ states[run, step])
                inputs[run, step, : len(system.inputs)] = list(decision.inputs.values())
                warnings += decision.warnings
            states[run, step + 1] = advance(instance, step, states[run, step], inputs[run, step], drawn[step])
    return _judged(instance, states, inputs, tuple(warnings))


def _judged(instance: Instance, states: np.ndarray, inputs: np.ndarray, warnings: tuple[str, ...] = ()) -> Runs:
    signals, steps = signals_of(instance, states, inputs), instance.horizon + 1
    monitor = Monitor(signals, steps, inputs=instance.inputs, units=instance.units)
    robustness, minus_completion = monitor.values(instance.formula)[..., 0]
    violated = minus_completion == -np.inf
    shown = np.maximum(robustness, np.where(violated, -np.inf, 0.0))  # hides rounding only
    excess = instance.limits.from_step(instance.now).excess(samples(states, inputs), instance.scale.units)
    violated |= excess.any(axis=(1, 2))
    for formula in (*instance.required, *(rule.from_step(instance.now, instance.horizon) for rule in instance.rules)):
        violated |= ~monitor.holds(formula)[..., 0]
    outputs = {
        name: evaluate(side, signals, steps) + np.zeros((len(states), 1)) for name, side in instance.outputs.items()
    }
    return Runs(signals | outputs, violated, shown, -minus_completion, warnings)
