"""What solving and checking return."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any, Literal

import numpy as np

from tlmilp.logic.blame import Violation, steps_text
from tlmilp.logic.formula import Formula
from tlmilp.model.problem import Problem, instance_of

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True)
class Stats:
    """The size of the largest model a solver was given, and the wall time from problem to verified answer."""

    variables: int = 0
    binaries: int = 0
    constraints: int = 0
    seconds: float = 0.0
    solver_calls: int = 0
    first_plan_seconds: float | None = None


@dataclass(frozen=True)
class Progress:
    """Where a search stands: the best verified objective, and the bound that no plan can beat."""

    best: float | None
    bound: float | None


@dataclass(frozen=True)
class Suggestion:
    """A change that a solve has shown to make an infeasible problem feasible."""

    kind: Literal["horizon", "disturbance", "relaxation"]
    value: float
    text: str


class Displayed:
    """Shows `summary()` as text in a terminal and as a table in a notebook."""

    def summary(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self.summary()
        width = max(len(label) for label, _ in rows)
        return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)

    def _repr_html_(self) -> str:
        style = 'style="text-align:left"'
        rows = (f"<tr><th {style}>{escape(a)}</th><td {style}>{escape(b)}</td></tr>" for a, b in self.summary())
        return f"<table>{''.join(rows)}</table>"


@dataclass(frozen=True, repr=False, eq=False)
class Result(Displayed):
    """The answer to a problem. Without a plan, `states` and `inputs` are empty and the figures are None.

    `tube` gives each signal's least and greatest value over all disturbances, a pair of arrays like those of `trace`.
    `visits` gives the steps at which each proposition that the spec asks for is sure to hold.
    """

    problem: Problem
    status: Status
    objective: float | None = None
    bound: float | None = None
    completion_step: int | None = None
    robustness: float | None = None
    states: dict[str, np.ndarray] = field(default_factory=dict)
    inputs: dict[str, np.ndarray] = field(default_factory=dict)
    gain: np.ndarray | None = None
    tube: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    visits: dict[str, tuple[int, ...]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    conflict: tuple[str, ...] | None = None
    reason: str | None = None
    suggestions: tuple[Suggestion, ...] = ()
    stats: Stats = Stats()

    @property
    def has_plan(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def gap(self) -> float | None:
        """How much better than `objective` a plan could still be, in the objective's units."""
        if self.objective is None or self.bound is None:
            return None
        return 0.0 if self.objective == self.bound else abs(self.objective - self.bound)

    @property
    def trace(self) -> dict[str, np.ndarray]:
        """States and inputs as columns of equal length, ready for `check`. The last input is repeated."""
        return self.states | {name: np.append(values, values[-1]) for name, values in self.inputs.items()}

    def _arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Fresh copies of the states and the inputs, a row a step."""
        inputs = np.array(list(self.inputs.values())).reshape(len(self.inputs), self.problem.horizon)
        return np.array(list(self.states.values())).T, inputs.T.copy()

    def to_dict(self) -> dict[str, Any]:
        """The object that `tlmilp solve --json` prints."""
        names = ["status", "objective", "bound", "gap", "completion_step", "robustness", "states", "inputs", "visits"]
        names += ["warnings", "stats"]
        names += ["gain"] if self.gain is not None else []
        names += ["conflict", "reason", "suggestions"] if self.status == "infeasible" else []
        return {name: jsonable(getattr(self, name)) for name in names}

    def summary(self) -> list[tuple[str, str]]:
        rows: list[tuple[str, str]] = [("status", self.status)]
        if self.has_plan:
            if (goal := instance_of(self.problem).goal) != "feasible":
                rows.append(("objective", f"{goal} = {self.objective:.6g}"))
            if self.status == "feasible" and self.gap is not None:
                rows.append(("gap", f"{self.gap:.4g} (no plan can beat {self.bound:.6g})"))
            rows.append(("completes at", f"step {self.completion_step} of {self.problem.horizon}"))
            rows.append(("robustness", f"{self.robustness:.6g}"))
            rows += [("in " + name, steps_text(steps)) for name, steps in self.visits.items()]
        rows += [("conflict" if index == 0 else "", text) for index, text in enumerate(self.conflict or ())]
        rows += [("reason", self.reason)] if self.reason else []
        rows += [("would help", suggestion.text) for suggestion in self.suggestions]
        rows += [("warning", text) for text in self.warnings]
        return [*rows, ("solved in", f"{self.stats.seconds:.3g} s")]


@dataclass(frozen=True, repr=False, eq=False)
class Verdict(Displayed):
    """The judgement of a recorded trace. It is true if the trace satisfies the spec."""

    satisfied: bool
    robustness: float
    completion_step: int | None
    violations: tuple[Violation, ...]
    trace: dict[str, np.ndarray]
    _formula: Formula
    _length: int
    _units: dict[str, float] | None

    def __bool__(self) -> bool:
        return self.satisfied

    def to_dict(self) -> dict[str, Any]:
        names = ("satisfied", "robustness", "completion_step", "violations")
        return {name: jsonable(getattr(self, name)) for name in names}

    def summary(self) -> list[tuple[str, str]]:
        rows = [("verdict", "satisfied" if self.satisfied else "violated"), ("robustness", f"{self.robustness:.6g}")]
        rows += [("completes at", f"step {self.completion_step}")] if self.satisfied else []
        return rows + [("because", str(violation)) for violation in self.violations]


def jsonable(value: Any) -> Any:
    """Plain lists, dicts and numbers that strict JSON can hold: infinities become "inf" and "-inf"."""
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return jsonable(asdict(value)) if hasattr(value, "__dataclass_fields__") else value
