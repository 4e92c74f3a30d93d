"""Questions answered by branching on the formula.

The tree's children cover their parent, and a node is dropped only if its LP, a relaxation, has no run below the cutoff.
So an exhausted tree is a proof, provided that every candidate it handed out was dealt with.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tlmilp.compiler.cost import Charge, charge_objective, split_inputs
from tlmilp.compiler.frame import Frame
from tlmilp.compiler.graph import FALSE
from tlmilp.compiler.unroll import Target
from tlmilp.search.circuit import Circuit
from tlmilp.search.relaxation import Relaxation, Solution
from tlmilp.search.repair import STOPPING_STEPS, plan_near
from tlmilp.search.state import Search
from tlmilp.search.tree import Tree
from tlmilp.tolerances import SOLVER_GAP

_MOST_REJECTED = 20  # candidates that the judge may refuse before the tree gives up
_LEAST_STRIDE = 8
_LONG = 200  # steps, past which an LP should start from rest
_DIVE_EVERY = 30


def decide(search: Search, target: Target, is_moot: Callable[[], bool]) -> bool:
    """Look for a plan with the target's floor, until `is_moot`. Returns whether it is proved that there is none."""
    if (relaxation := relax(search, target)) is None:
        return True
    tree, rejected = Tree(relaxation, relaxation.outright), 0
    for solution in tree.candidates(0.0):
        if solution:
            _make_plan(search, relaxation, solution)
            rejected += 1
        if is_moot() or rejected > _MOST_REJECTED:
            return False
    return not rejected and tree.bound == np.inf


def soonest(search: Search) -> None:
    """Raise the bound on the completion step until a plan meets it. Only the steps that matter so far are modelled."""
    horizon, spare = search.instance.horizon, STOPPING_STEPS
    while not search.is_settled:
        low = int(search.bound)
        deadline = int(min(low + max(low // 2, _LEAST_STRIDE), search.score - 1, search.latest))
        cut = deadline + spare if deadline + spare < horizon - 1 else None
        relaxation = relax(search, Target(deadline=deadline, timed=True, cut=cut, earliest=low))
        if relaxation is None or _climb(search, relaxation, deadline):
            search.raise_bound(deadline + 1 if deadline < search.latest else np.inf)
        elif cut is None:
            return
        else:  # some run could not be continued past the cut
            spare += cut


def _climb(search: Search, relaxation: Relaxation, deadline: int) -> bool:
    """Returns whether every step up to the deadline has been refuted."""
    tree, unreached, rejected = Tree(relaxation, relaxation.outright, deadline + 1), np.inf, 0
    for solution in tree.candidates(search.bound):
        if solution:
            _make_plan(search, relaxation, solution)
            if search.score > solution.score:
                unreached, rejected = min(unreached, solution.score), rejected + 1
        tree.cutoff = min(tree.cutoff, search.score)
        search.raise_bound(min(tree.bound, unreached))
        if search.is_settled or rejected > (_MOST_REJECTED if relaxation.frame.target.cut is None else 0):
            return False
    search.raise_bound(bound := min(tree.bound, unreached))
    return bound > deadline


def optimise(search: Search) -> None:
    """Improve on the best plan's effort or cost until nothing can."""
    while not search.is_settled and _optimise_in_one_unit(search):
        pass


def _optimise_in_one_unit(search: Search) -> bool:
    """Returns whether to start again, because the best plan has become too fine for the cost's unit."""
    if (relaxation := relax(search, Target())) is None:
        search.raise_bound(np.inf)
        return False
    cap, error = search.cap, SOLVER_GAP * relaxation.charge.unit
    tree, unreached, rejected = Tree(relaxation, relaxation.outright, cap + error, _DIVE_EVERY), np.inf, 0
    for solution in tree.candidates():
        if solution:
            _make_plan(search, relaxation, solution)
            unreached, rejected = min(unreached, solution.score), rejected + (solution.score < search.cap)
        if search.cap < cap and search.tolerance < 2 * error:
            return True
        if rejected > _MOST_REJECTED:
            return False
        cap = search.cap
        tree.cutoff = cap + error
        search.raise_bound(min(tree.bound, unreached) - error)
    bound = min(tree.bound, unreached)
    search.raise_bound(cap if bound >= tree.cutoff else bound - error)
    return False


def relax(search: Search, target: Target) -> Relaxation | None:
    """None if pruning alone refutes the target."""
    if (graph := search.pruned_graph(target)).root == FALSE:
        return None
    search.engine.spend(3e-3 + 2e-6 * len(graph.children))
    frame, charge = Frame(search.tables, target, is_lean=True), Charge()
    if search.instance.is_priced:
        charge = charge_objective(frame, search.cap, is_capped=False)
    elif frame.last > _LONG:
        split_inputs(frame)
    return Relaxation(search.engine, frame, Circuit(graph), charge)


def _make_plan(search: Search, relaxation: Relaxation, solution: Solution) -> None:
    target, run = relaxation.frame.target, relaxation.frame.run_in(solution.values)
    if not search.instance.is_priced or relaxation.is_far_out(solution) or not search.offer(run):
        plan_near(search, run, replace(target, deadline=int(solution.score)) if target.timed else target)
