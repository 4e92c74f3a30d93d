"""Questions that only a MILP can answer. Every "no" in a search comes from here, or from the reachable bounds."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from tlmilp.compiler.cost import charge_objective
from tlmilp.compiler.encode.encoded import ALWAYS, Encoded
from tlmilp.compiler.encode.travel import add_travel_cuts
from tlmilp.compiler.graph import FALSE
from tlmilp.compiler.pipeline import encode
from tlmilp.compiler.unroll import Target
from tlmilp.errors import InputError
from tlmilp.judge.verify import Plan
from tlmilp.model.dynamics import samples
from tlmilp.search.polish import cheapest, nearest_miss
from tlmilp.search.proofs.lazy import broken
from tlmilp.search.repair import by_deadline, plan_from, plan_near
from tlmilp.search.selection import row_margins
from tlmilp.search.state import Search
from tlmilp.solvers.interface import Stop

_MOST_EXCLUSIONS = 100
_FEW_BRANCHES = 120


class Answer(Enum):
    FOUND = auto()
    NONE = auto()
    UNSURE = auto()


def decide(search: Search, floor: float = 0.0, deadline: int | None = None, nodes: int | None = None) -> Answer:
    """Is there a plan with this robustness that completes by this step? One that is found is offered to the search."""
    target = Target(floor) if deadline is None else by_deadline(search, deadline, floor)
    if not search.waived and search.graph(target).is_convex:
        target = replace(target, cut=None)
        if (graph := search.graph(target)).is_convex:  # one LP gives the plan or the proof
            outcome, inputs = cheapest(search.engine, search.tables, np.array(graph.demands, dtype=int), floor)
            if outcome is Stop.INFEASIBLE:
                return Answer.NONE
            if inputs is not None and search.offer(inputs):
                return Answer.FOUND
    return _refine(search, target, nodes, optimise=False)


def optimise(search: Search, ceiling: float = 0.0) -> None:
    """Improve on the best plan's robustness, effort or cost until nothing can."""
    _refine(search, Target(ceiling=ceiling), None, optimise=True)


def _refine(search: Search, target: Target, nodes: int | None, optimise: bool) -> Answer:
    """Solve a relaxation, and put back what its solution breaks, until a plan or a proof comes out."""
    horizon, exclusions = search.problem.horizon, 0
    encoded: Encoded | None = None
    while exclusions <= _MOST_EXCLUSIONS:
        search.engine.check_clock()
        cap = search.score - search.tolerance
        if target.cut is not None and target.cut >= horizon - 1:
            target = replace(target, cut=None)
        if encoded is None:
            if optimise and search.sign < 0 and search.best is not None:
                target = replace(target, floor=-cap)
            relaxed = replace(target, waived=search.waived)
            if search.graph(relaxed).branches > _FEW_BRANCHES:
                search.look_closer(target.floor)
            if search.graph(relaxed).root == FALSE:
                return _none(search, cap, optimise)
            encoded = encode(search.tables, relaxed, search.graph(relaxed), search.engine.encoding)
            if search.engine.encoding == "implication":
                add_travel_cuts(encoded)
            if optimise:
                charge_objective(encoded.frame, cap)
        milp = encoded.frame.finish()

        def note_bound(bound: float, cap: float = cap) -> None:
            search.raise_bound(min(search.sign * bound, cap))

        outcome = search.engine.run(milp, nodes=nodes, on_bound=note_bound if optimise else None)
        is_exact = not search.waived and target.cut is None
        if outcome.stop is Stop.INFEASIBLE:
            return _none(search, cap, optimise)
        if outcome.stop is Stop.UNBOUNDED:
            if is_exact:
                raise InputError("the cost has no minimum. Give bounds to the states and inputs that it rewards.")
            search.waived, encoded = frozenset(), None
            continue
        if optimise and outcome.stop is not Stop.FAILED:
            note_bound(outcome.bound)
        if outcome.values is None:
            return Answer.UNSURE

        run = samples(outcome.values[milp.states], outcome.values[milp.inputs])
        plan = plan_near(search, run, target)
        if search.is_settled if optimise else plan:
            return Answer.FOUND
        if is_exact:
            plan, ruled_out = _examine(search, encoded, outcome.values, target)
            if search.is_settled if optimise else plan:
                return Answer.FOUND
            if ruled_out is None:
                return Answer.UNSURE
            encoded.exclude(ruled_out)
            exclusions += 1
            continue
        encoded = None
        if hit := broken(search.tables, search.waived, row_margins(search.tables, run, target.floor), len(run)):
            search.waived -= hit
        elif target.cut is not None:
            target = replace(target, cut=2 * target.cut)
        else:
            search.waived = frozenset()
    return Answer.UNSURE


def _none(search: Search, cap: float, optimise: bool) -> Answer:
    if optimise:
        search.raise_bound(cap)
    return Answer.NONE


def _examine(
    search: Search, encoded: Encoded, values: np.ndarray, target: Target
) -> tuple[Plan | None, list[int] | None]:
    """Fix a solution's choices and solve their LP, which has none of the MILP's leak.

    Returns the plan, if any, and the columns that need not be tried together again; None if the LP's answer fails
    verification, so that nothing can be concluded.
    """
    chosen = encoded.chosen_leaves(values)
    leaves = np.array(sorted(chosen), dtype=int)
    plan = plan_from(search, leaves, target)
    if plan is None:
        if cheapest(search.engine, search.tables, leaves, target.floor, precise=True)[0] is not Stop.INFEASIBLE:
            return None, None
        miss = nearest_miss(search.engine, search.tables, target, leaves)
        if miss is not None and miss.blocking is not None and miss.shortfall > 1e-7:
            leaves = miss.blocking
    return plan, sorted({chosen[leaf] for leaf in leaves.tolist()} - {ALWAYS})
