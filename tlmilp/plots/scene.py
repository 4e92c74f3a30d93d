"""What the panels of a plot draw, gathered from a result, a verdict or a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tlmilp.judge.verify import signals_of
from tlmilp.logic.formula import Formula
from tlmilp.logic.monitoring.atoms import evaluate
from tlmilp.logic.monitoring.blame import Violation
from tlmilp.logic.names import is_hidden, source_of
from tlmilp.logic.subjects import Subject, subjects
from tlmilp.logic.terms import Series, Side, over
from tlmilp.model.lowering.costs import OVER_STEPS
from tlmilp.model.numeric.instance import Instance
from tlmilp.model.problem import instance_of
from tlmilp.model.result import Result, Verdict

COLOURS = {"goal": "#2e9e5b", "obstacle": "#c8453c", "both": "#d99a1c", "path": "#1f5fa8"}


@dataclass(frozen=True)
class Scene:
    title: str
    formula: Formula
    subjects: list[Subject]
    trace: Mapping[str, np.ndarray]
    length: int
    inputs: tuple[str, ...] = ()
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    tube: Mapping[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    runs: Mapping[str, np.ndarray] = field(default_factory=dict)
    completion_step: int | None = None
    violations: tuple[Violation, ...] = ()
    units: Mapping[str, float] | None = None
    hidden: Mapping[str, np.ndarray] = field(default_factory=dict)  # read by the formula, but not drawn
    sample_time: float | None = None
    outputs: Mapping[str, Side] = field(default_factory=dict)
    series: Mapping[str, np.ndarray] = field(default_factory=dict)
    costs: Mapping[str, np.ndarray] = field(default_factory=dict)  # what each term over the steps has come to so far

    @property
    def signals(self) -> dict[str, np.ndarray]:
        return {**self.trace, **self.hidden}

    def failing_steps(self, *signals: str) -> list[int]:
        """Where violations that involve any of these signals lie."""
        involved = [violation for violation in self.violations if set(signals) & set(violation.values)]
        return sorted({step for violation in involved for step in violation.breaches or violation.steps})


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def scene_of_result(result: Result, runs: Mapping[str, np.ndarray] | None = None, note: str = "") -> Scene:
    problem, system = result.problem, result.problem.system
    instance = instance_of(problem)
    outcome = shortened("conflict: " + " & ".join(result.conflict), 90) if result.conflict else ""
    if result.has_plan:
        outcome = f"completes at step {result.completion_step}{result._when()}, robustness {result.robustness:.3g}"
    start = {name: np.array([value]) for name, value in zip(system.states, system.start, strict=True)}
    length, series = problem.horizon + 1 if result.has_plan else 1, system.series | problem.series
    signals = dict(zip(instance.states, instance.history.states.T, strict=True))
    if result.has_plan:
        signals = signals_of(instance, *result._arrays())
    return Scene(
        f"{shortened(' '.join(str(problem.spec).split()), 110)}\n"
        + ", ".join(filter(None, [result.status, outcome, note])),
        instance.formula,
        subjects(instance.formula),
        result.trace or start,
        length,
        (
            *system.inputs,
            *(name for name, side in instance.outputs.items() if set(side.variables) & set(system.inputs)),
        ),
        system.bounds,
        result.tube,
        runs or {},
        result.completion_step,
        units=instance.units,
        hidden={name: values for name, values in signals.items() if is_hidden(name)},
        sample_time=problem.sample_time,
        outputs=instance.outputs,
        series={name: over(Series(np.asarray(values)), length) for name, values in series.items() if length > 1},
        costs=_costs_so_far(instance, signals) if result.costs else {},
    )


def _costs_so_far(instance: Instance, signals: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    found, steps = {}, np.arange(instance.horizon + 1)
    for term in (term for cost in instance.costs for term in cost.terms if term.kind in OVER_STEPS):
        values = term.weight * evaluate(term.side, signals, len(steps))
        is_counted = np.isin(steps, term.steps(instance.horizon))
        running = np.maximum.accumulate if term.kind == "peak" else np.cumsum
        found[term.text] = running(np.where(is_counted, values, -np.inf if term.kind == "peak" else 0.0))
    return found


def scene_of_verdict(verdict: Verdict) -> Scene:
    outcome = f"{'satisfied' if verdict.satisfied else 'violated'}, robustness {verdict.robustness:.3g}"
    return Scene(
        f"{shortened(str(verdict._formula), 110)}\n{outcome}",
        verdict._formula,
        subjects(verdict._formula),
        {name: values for name, values in verdict.trace.items() if not source_of(name)},
        verdict._length,
        completion_step=verdict.completion_step,
        violations=verdict.violations,
        units=verdict._units,
        hidden=verdict.trace,
    )
