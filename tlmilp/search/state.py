"""What a search knows so far: the best verified plan, and the bound that no plan beats."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tlmilp.compiler.bounds.branch_reach import unreachable
from tlmilp.compiler.bounds.ceilings import Ceilings, half_widths
from tlmilp.compiler.cost import cost_unit
from tlmilp.compiler.frame import margin_unit
from tlmilp.compiler.graph import Graph
from tlmilp.compiler.tables import tabulate
from tlmilp.compiler.unroll import Target, unroll
from tlmilp.judge.verify import Plan, Verifier
from tlmilp.model.problem import Problem
from tlmilp.model.result import Progress
from tlmilp.search.engine import Engine
from tlmilp.search.proofs.lazy import waivable

OPTIMALITY_TOLERANCE = 5e-5


class Search:
    """Scores are objectives turned so that lower is better. The bound is inf once it is proved that no plan exists."""

    def __init__(self, problem: Problem, engine: Engine, report: Callable[[Progress], None] | None = None) -> None:
        self.problem, self.engine, self._report = problem, engine, report
        self.tables = tabulate(problem)
        self.ceilings = half_widths(self.tables)
        self.verifier = Verifier(problem)
        self.waived = waivable(self.tables.form)
        self.sign = -1 if problem._goal == "robustness" else 1
        self.best: Plan | None = None
        self.bound = -math.inf if problem._goal in ("robustness", "cost") else 0.0
        self.latest = problem.horizon  # no plan may complete after this step
        self._graphs: dict[Target, Graph] = {}
        self._unreachable: dict[float, dict[int, list[int]]] = {}

    def graph(self, target: Target) -> Graph:
        target = replace(target, deadline=self.latest if target.deadline is None else min(target.deadline, self.latest))
        if target not in self._graphs:
            if len(self._graphs) > 8:
                del self._graphs[next(iter(self._graphs))]
            self._graphs[target] = unroll(self.tables, self.ceilings, target, self._unreachable.get(target.floor))
        return self._graphs[target]

    def look_closer(self, floor: float) -> None:
        """Prune by a reachable box for each branch. Easy problems can do without the milliseconds that takes."""
        if floor not in self._unreachable:
            self._unreachable[floor] = unreachable(self.tables, floor)
            if self._unreachable[floor]:
                self._graphs = {}

    def narrow(self, ceilings: Ceilings) -> None:
        if ceilings is not self.ceilings:
            self.ceilings, self._graphs = ceilings, {}

    @property
    def score(self) -> float:
        return math.inf if self.best is None else self.sign * self.best.objective

    @property
    def tolerance(self) -> float:
        """How much better a plan must be to count as better."""
        if self.problem._goal == "robustness":
            return OPTIMALITY_TOLERANCE * margin_unit(self.tables)
        if self.problem._goal in ("effort", "cost") and self.best is not None:
            effort = self.best.objective if self.problem._goal == "effort" else 0.0
            return OPTIMALITY_TOLERANCE * max(effort, cost_unit(self.problem, self.tables.units))
        return 0.0

    @property
    def is_settled(self) -> bool:
        return self.bound >= self.score - self.tolerance

    def offer(self, inputs: np.ndarray) -> Plan | None:
        """Verify inputs, and keep the plan if it is the best so far."""
        plan = self.verifier.verify(inputs)
        if plan is None or plan.completion_step > self.latest:
            return None
        if self.best is None or self.sign * plan.objective < self.score:
            self.best = plan
            self._tell()
        return plan

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self._tell()

    def progress(self) -> Progress:
        bound = min(self.bound, self.score)
        best = None if self.best is None else self.best.objective
        return Progress(best, self.sign * bound + 0.0 if math.isfinite(bound) else None)

    def _tell(self) -> None:
        if self._report:
            self._report(self.progress())
