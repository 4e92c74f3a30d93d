"""What a plugin builds from its file: one problem, or one for each independent agent, and optional extras."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmilp.errors import InputError, listing
from tlmilp.model.display import Displayed, jsonable
from tlmilp.model.problem import Problem
from tlmilp.model.result import Result, Status

if TYPE_CHECKING:
    from matplotlib.animation import Animation
    from matplotlib.figure import Figure

SOLE_AGENT = ""


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Report:
    """A domain's additions to an answer: `data` joins the JSON object, and `tables` go to the terminal."""

    data: Mapping[str, Any] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class SimulationRequest:
    """The arguments of `simulate`. `runs` and `steps` are None if the user left them to the simulator."""

    runs: int | None = None
    seed: int = 0
    closed_loop: bool = False
    executor: Executor | None = None
    progress: Callable[[int, int], None] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    steps: int | None = None
    plant: Callable[..., Any] | None = None


class Scenario:
    """Subclass this to add a check, a report, a plot or a simulation. Each method may be left as it is."""

    def __init__(self, problems: Problem | Mapping[str, Problem]) -> None:
        self.problems = {SOLE_AGENT: problems} if isinstance(problems, Problem) else dict(problems)
        if not self.problems or not all(isinstance(problem, Problem) for problem in self.problems.values()):
            raise InputError("a scenario needs a tlmilp.Problem, or a mapping from agents' names to problems.")

    def review(self, agent: str, result: Result) -> Result:
        """Apply the domain's own checks to one agent's answer, before anyone sees it."""
        return result

    def report(self, plans: Mapping[str, Result]) -> Report:
        return Report()

    def plot(self, plans: Mapping[str, Result]) -> Figure | None:
        return None

    def animate(self, plans: Mapping[str, Result]) -> Animation | None:
        return None

    def simulate(self, result: ScenarioResult, request: SimulationRequest) -> Simulation | None:
        """Called when every agent has a plan. None asks for the generic simulation."""
        return None

    def plot_simulation(self, simulation: Simulation) -> Figure | None:
        return None


@dataclass(frozen=True, repr=False, eq=False)
class ScenarioResult(Displayed):
    """A result for each agent. One agent's failure loses no other's plan."""

    scenario: Scenario
    plans: dict[str, Result]
    report: Report
    seconds: float

    @property
    def status(self) -> Status:
        """The worst of the agents'."""
        order = ["infeasible", "unknown", "feasible", "optimal"]
        return min((plan.status for plan in self.plans.values()), key=order.index)

    @property
    def has_plan(self) -> bool:
        return all(plan.has_plan for plan in self.plans.values())

    @property
    def warnings(self) -> tuple[str, ...]:
        own = [f"{agent}: {text}" if agent else text for agent, plan in self.plans.items() for text in plan.warnings]
        return (*self.report.warnings, *own)

    @property
    def states(self) -> dict[str, np.ndarray]:
        """Those of every plan, named as in `trace`."""
        return {qualified(a, name): values for a, plan in self.plans.items() for name, values in plan.states.items()}

    @property
    def inputs(self) -> dict[str, np.ndarray]:
        """Those of every plan, named as in `trace`."""
        return {qualified(a, name): values for a, plan in self.plans.items() for name, values in plan.inputs.items()}

    @property
    def objective(self) -> float | None:
        """Several agents have none in common."""
        return next(iter(self.plans.values())).objective if len(self.plans) == 1 else None

    @property
    def completion_step(self) -> int | None:
        """The latest of the agents'."""
        return max(plan.completion_step or 0 for plan in self.plans.values()) if self.has_plan else None

    @property
    def robustness(self) -> float | None:
        """The least of the agents'."""
        return min(plan.robustness or 0.0 for plan in self.plans.values()) if self.has_plan else None

    @property
    def trace(self) -> dict[str, np.ndarray]:
        """The columns of every plan, named `agent.signal` if there are several agents."""
        return {qualified(a, name): values for a, plan in self.plans.items() for name, values in plan.trace.items()}

    def to_dict(self) -> dict[str, Any]:
        if SOLE_AGENT in self.plans:
            answer = self.plans[SOLE_AGENT].to_dict()
        else:
            stats = [plan.stats for plan in self.plans.values()]
            largest = max(stats, key=lambda one: (one.binaries, one.variables))
            answer = {"status": self.status, "plans": {agent: plan.to_dict() for agent, plan in self.plans.items()}}
            firsts = [one.first_plan_seconds for one in stats if one.first_plan_seconds is not None]
            # Agents are solved in turn, so the last of them has its first plan after all the rest have finished.
            first = max(self.seconds - stats[-1].seconds, 0.0) + firsts[-1] if len(firsts) == len(stats) else None
            largest = replace(largest, first_plan_seconds=first)
            answer["stats"] = jsonable(
                replace(largest, seconds=self.seconds, solver_calls=sum(one.solver_calls for one in stats))
            )
        return answer | jsonable(dict(self.report.data)) | {"status": self.status, "warnings": list(self.warnings)}

    def summary(self) -> list[tuple[str, str]]:
        if SOLE_AGENT in self.plans:
            return self.plans[SOLE_AGENT].summary() + [("warning", text) for text in self.report.warnings]
        rows: list[tuple[str, str]] = [("status", self.status)]
        for agent, plan in self.plans.items():
            rows.append((agent, plan.status + (f", completes at step {plan.completion_step}" if plan.has_plan else "")))
            details = [
                row
                for row in plan.summary()
                if row[0] in ("gap", "conflict", "", "limits", "arises by", "reason", "would help")
            ]
            rows += [("", f"{label or 'conflict'}: {text}") for label, text in details]
        return rows + [("warning", text) for text in self.warnings] + [("solved in", f"{self.seconds:.3g} s")]


def problems_of(subject: Problem | Scenario) -> dict[str, Problem]:
    return subject.problems if isinstance(subject, Scenario) else {SOLE_AGENT: subject}


def sole_problem(subject: Problem | Scenario) -> Problem:
    if isinstance(subject, Scenario) and len(subject.problems) == 1:
        return next(iter(subject.problems.values()))
    if not isinstance(subject, Problem):
        raise InputError(f"expected a tlmilp.Problem but got {subject!r}. Take a scenario's `.problems` one at a time.")
    return subject


def qualified(agent: str, signal: str) -> str:
    return f"{agent}.{signal}" if agent else signal


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Displayed):
    """Disturbed runs of the plan in `result`. A violation is a run that breaks the spec, a bound or a constraint.

    `traces` keeps the first runs: for each agent, each signal as an array of (runs, steps).
    With the user's own plant, `strayed` has the most by which one step of each state lay outside what the modelled
    disturbances allow, and `strayed_share` the share of the steps at which any did.
    """

    result: Result | ScenarioResult
    runs: int = 0
    violations: int = 0
    worst_robustness: float | None = None
    latest_completion_step: int | None = None
    traces: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    report: Report = field(default_factory=Report)
    steps: int | None = None
    strayed: Mapping[str, float] | None = None
    strayed_share: float | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.result.warnings, *self.report.warnings)

    def to_dict(self) -> dict[str, Any]:
        names: tuple[str, ...] = ("runs", "violations", "worst_robustness", "latest_completion_step", "warnings")
        names += ("steps",) * (self.steps is not None) + ("strayed", "strayed_share") * (self.strayed is not None)
        answer = {} if self.result.has_plan else self.result.to_dict()
        answer |= {"status": self.result.status, **{name: getattr(self, name) for name in names}}
        return jsonable(answer | dict(self.report.data))

    def summary(self) -> list[tuple[str, str]]:
        if not self.result.has_plan:
            return self.result.summary()
        runs = str(self.runs) + (f" of {self.steps:,} steps" if self.steps else "")
        rows = [("plan", str(self.result.status)), ("runs", runs), ("violations", str(self.violations))]
        if self.worst_robustness is not None:
            rows.append(("worst robustness", f"{self.worst_robustness:.6g}"))
        if self.latest_completion_step is not None:
            rows.append(("latest completion", f"step {self.latest_completion_step}"))
        if self.strayed is not None:
            worst = listing([f"{name} by {excess:.3g}" for name, excess in self.strayed.items() if excess], 6)
            rows.append(("strayed", f"at {self.strayed_share:.2%} of the steps: {worst}" if worst else "never"))
        return rows + [("warning", text) for text in self.warnings]
