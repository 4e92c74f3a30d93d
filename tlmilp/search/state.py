"""What a search knows so far: the best verified plan, and the bound that no plan beats."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tlmilp.compiler.bounds.branch_reach import unreachable
from tlmilp.compiler.bounds.ceilings import Ceilings, half_widths
from tlmilp.compiler.cost import cost_at_origin, cost_unit
from tlmilp.compiler.graph import Graph
from tlmilp.compiler.scale import from_scaled, to_scaled
from tlmilp.compiler.tables import tabulate
from tlmilp.compiler.unroll import Target, unroll
from tlmilp.judge.verify import Plan, Verifier
from tlmilp.model.instance import Instance
from tlmilp.model.result import Progress
from tlmilp.search.engine import Engine
from tlmilp.search.proofs.lazy import waivable
from tlmilp.tolerances import GAP, SOLVER_GAP, TIE


class Search:
    """Scores are objectives turned so that lower is better. The bound is inf once it is proved that no plan exists."""

    def __init__(self, instance: Instance, engine: Engine, report: Callable[[Progress], None] | None = None) -> None:
        self.instance, self.engine, self._report = instance, engine, report
        self.tables = tabulate(instance)
        self.ceilings = half_widths(self.tables)
        self.verifier = Verifier(instance)
        self.waived = waivable(self.tables.form)
        self.sign = -1 if instance.goal == "robustness" else 1
        self.best: Plan | None = None
        self.bound = -math.inf if instance.goal in ("robustness", "cost") else 0.0
        self.latest = instance.horizon  # no plan may complete after this step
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
        """How much better a plan must be to count as better: a share of its objective, if a solver can tell that."""
        if self.best is None or self.instance.goal in ("feasible", "time") or math.isinf(self.score):
            return 0.0
        if self.instance.goal == "robustness":
            return max(GAP * -self.score, 4 * TIE * self.tables.margin_unit)
        size = min(abs(self.score), abs(self.score - cost_at_origin(self.instance)))
        return max(GAP * size, 4 * SOLVER_GAP * cost_unit(self.instance, self.score))

    @property
    def is_settled(self) -> bool:
        return self.bound >= self.score - self.tolerance

    @property
    def best_run(self) -> np.ndarray:
        assert self.best is not None
        return to_scaled(self.instance.scale, self.best.samples)

    def offer(self, run: np.ndarray) -> Plan | None:
        """Verify a scaled run, and keep the plan if it is the best so far."""
        states, inputs = np.split(from_scaled(self.instance.scale, run), [len(self.instance.states)], axis=1)
        plan = self.verifier.verify(states, inputs[:-1])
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
