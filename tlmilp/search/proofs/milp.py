"""Questions answered by a MILP solver, whose cuts pay where many choices each matter a little."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tlmilp.compiler.cost import NO_MINIMUM, Charge, charge_objective
from tlmilp.compiler.encode.encoded import ALWAYS, Encoded
from tlmilp.compiler.epigraph import add_tangents
from tlmilp.compiler.graph import FALSE
from tlmilp.compiler.pipeline import encode
from tlmilp.compiler.scale import to_scaled
from tlmilp.compiler.unroll import Target
from tlmilp.errors import InputError
from tlmilp.search.polish import cheapest, nearest_miss
from tlmilp.search.proofs.lazy import broken
from tlmilp.search.repair import plan_from, plan_near
from tlmilp.search.selection import row_margins
from tlmilp.search.state import Search
from tlmilp.solvers.interface import Stop
from tlmilp.tolerances import SOLVER_GAP, TIE

_MOST_EXCLUSIONS = 100


def decide(search: Search, target: Target, is_moot: Callable[[], bool]) -> bool:
    """Look for a plan that meets the target, until `is_moot`. Returns whether it is proved that there is none."""
    return _Question(search, target, is_moot).is_refuted()


def optimise(search: Search) -> None:
    """Improve on the best plan's effort or cost until nothing can."""
    _Question(search, Target(), lambda: search.is_settled, optimising=True).is_refuted()


class _Question:
    """Is there a plan that meets the target or, when optimising, one that beats the best so far?

    The solver is given a relaxation: without the waived obstacles, and without the steps past the cut. If that has no
    solution, neither has the problem, and that is the only "no". If it has one, either the solution can be mended into
    a plan, or it shows what to put back. Once nothing is left to put back, a solution's choices are settled by their
    own LP and then forbidden. Each round thus shrinks the relaxation, but never below the plans not yet accounted for.
    """

    def __init__(self, search: Search, target: Target, is_moot: Callable[[], bool], optimising: bool = False) -> None:
        self._search, self._target, self._is_moot, self._optimising = search, target, is_moot, optimising
        self._model: Encoded | None = None  # kept from round to round only while it collects exclusions
        self._charge, self._exclusions = Charge(), 0
        self._touched: list[np.ndarray] = []  # the runs at which the cost's curves have tangents

    def is_refuted(self) -> bool:
        while self._exclusions <= _MOST_EXCLUSIONS and not self._is_moot():
            self._search.engine.spend()
            if (answer := self._round()) is not None:
                return answer
        return False

    def _round(self) -> bool | None:
        """Whether the question is refuted, or None if it takes another round."""
        search, cap = self._search, self._search.cap
        model = self._model = self._model or self._relaxation(cap)
        if model is None:
            return self._none(cap)

        def note_bound(cost: float) -> None:
            search.raise_bound(min(self._charge.score(cost - SOLVER_GAP), cap))

        program = model.frame.builder.finish()
        outcome = search.engine.run(program, is_moot=self._is_moot, on_bound=note_bound if self._optimising else None)
        is_exact = not search.waived and self._target.cut is None
        if outcome.stop is Stop.INFEASIBLE:
            return self._none(cap)
        if outcome.stop is Stop.UNBOUNDED:
            if is_exact:
                raise InputError(NO_MINIMUM)
            search.waived, self._model = frozenset(), None
            return None
        if self._optimising and outcome.stop is not Stop.FAILED:
            note_bound(outcome.bound)
        if outcome.values is None:
            return False
        run = model.frame.run_in(outcome.values)
        plan = plan_near(search, run, self._target)
        if program.curves:
            fresh = [run, *([to_scaled(search.instance.scale, plan.samples)] if plan else [])]
            self._touched += fresh
            for one in fresh:
                add_tangents(model.frame, one)
        if self._is_moot():
            return False
        if is_exact:
            return self._settle_choices(model, outcome.values)
        self._put_back(run)
        return None

    def _relaxation(self, cap: float) -> Encoded | None:
        """None if pruning alone refutes it."""
        search = self._search
        if self._target.cut is not None and self._target.cut >= search.instance.horizon - 1:
            self._target = replace(self._target, cut=None)
        relaxed = replace(self._target, waived=search.waived)
        if (graph := search.pruned_graph(relaxed)).root == FALSE:
            return None
        model = encode(search.tables, relaxed, graph, search.engine.encoding)
        if self._optimising:
            self._charge = charge_objective(model.frame, cap)
            for run in [search.best_run, *self._touched] if model.frame.builder.curves else ():
                add_tangents(model.frame, run)
        return model

    def _none(self, cap: float) -> bool:
        if self._optimising:
            self._search.raise_bound(cap)
        return True

    def _put_back(self, run: np.ndarray) -> None:
        """The obstacles that the run meets; failing that, more steps; failing that, everything."""
        search, target = self._search, self._target
        self._model = None
        if hit := broken(search.tables, search.waived, row_margins(search.tables, run, target.floor), len(run)):
            search.waived -= hit
        elif target.cut is not None:
            self._target = replace(target, cut=2 * target.cut)
        else:
            search.waived = frozenset()

    def _settle_choices(self, model: Encoded, values: np.ndarray) -> bool | None:
        search = self._search
        ruled_out = _examine(search, model, values, self._target)
        if ruled_out is None:
            return False
        model.exclude(ruled_out)
        self._exclusions += 1
        if self._optimising and search.tolerance < SOLVER_GAP * self._charge.unit:
            self._model = None  # the best plan has become too fine for this model's unit
        return None


def _examine(search: Search, encoded: Encoded, values: np.ndarray, target: Target) -> list[int] | None:
    """Fix a solution's choices and solve their LP, which has none of the MILP's leak.

    Returns the columns that need not be tried together again; None if the LP's answer fails
    verification, so that nothing can be concluded.
    """
    chosen = encoded.chosen_leaves(values)
    leaves = np.array(sorted(chosen), dtype=int)
    asked = search.engine, search.tables, leaves, target.floor
    if plan_from(search, leaves, target) is None:
        if cheapest(*asked, precise=True)[0] is not Stop.INFEASIBLE:
            return None
        miss = nearest_miss(search.engine, search.tables, target, leaves)
        if miss is not None and miss.blocking is not None and miss.shortfall > TIE:
            leaves = miss.blocking
    elif search.instance.is_priced and cheapest(*asked)[0] is not Stop.OPTIMAL:
        return None
    return sorted({chosen[leaf] for leaf in leaves.tolist()} - {ALWAYS})
