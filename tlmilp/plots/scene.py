"""What the panels of a plot draw, gathered from a result, a verdict or a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tlmilp.logic.blame import Violation
from tlmilp.logic.formula import Formula
from tlmilp.logic.subjects import Subject, subjects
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
        outcome = f"completes at step {result.completion_step}, robustness {result.robustness:.3g}"
    start = {name: np.array([value]) for name, value in zip(system.states, system.start, strict=True)}
    return Scene(
        f"{shortened(' '.join(str(problem.spec).split()), 110)}\n"
        + ", ".join(filter(None, [result.status, outcome, note])),
        instance.formula,
        subjects(instance.formula),
        result.trace or start,
        problem.horizon + 1 if result.has_plan else 1,
        system.inputs,
        system.bounds,
        result.tube,
        runs or {},
        result.completion_step,
        units=instance.units,
    )


def scene_of_verdict(verdict: Verdict) -> Scene:
    outcome = f"{'satisfied' if verdict.satisfied else 'violated'}, robustness {verdict.robustness:.3g}"
    return Scene(
        f"{shortened(str(verdict._formula), 110)}\n{outcome}",
        verdict._formula,
        subjects(verdict._formula),
        verdict.trace,
        verdict._length,
        completion_step=verdict.completion_step,
        violations=verdict.violations,
        units=verdict._units,
    )
