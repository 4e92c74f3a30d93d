"""Moving a finished plan off the boundaries between modes.

An optimum often lies exactly on one. A tie there is no small matter, since the last digit then picks the dynamics.
"""

import contextlib
from dataclasses import replace

import numpy as np

from tlmilp.compiler.graph import FALSE
from tlmilp.compiler.unroll import Target, unroll
from tlmilp.search.circuit import Circuit
from tlmilp.search.engine import OutOfTime
from tlmilp.search.polish import cheapest
from tlmilp.search.selection import row_margins
from tlmilp.search.state import Search
from tlmilp.tolerances import CLOSED, TIE


def clear_of_guards(search: Search) -> None:
    """Replaces the best plan by one that keeps CLOSED clear, if that is as good to within the tolerance."""
    tables, plan, instance = search.tables, search.best, search.instance
    if plan is None or not instance.modes:
        return
    if len(instance.loop_starts) > 1:
        (own := search.looping_at(plan.loop_start)).adopt(plan)
        clear_of_guards(own)
        search.best = own.best
        return
    is_guard = np.zeros(len(tables.rows), dtype=bool)
    is_guard[: len(tables.form.atoms)] = [atom.role.is_switching for atom in tables.form.atoms]
    is_guard &= ~tables.rows.reads[:, instance.first_helper :].any(axis=1)
    is_guard &= tables.rows.reads[:, ~instance.is_whole].any(axis=1)
    floor = max(plan.robustness - search.tolerance / 2, 0.0) if instance.goal == "robustness" else 0.0
    target = Target(floor, deadline=plan.completion_step if instance.goal == "time" else None)
    if (graph := unroll(tables, {}, target)).root == FALSE:
        return
    circuit, margins = Circuit(graph), row_margins(tables, search.best_run, floor)
    # A row that no input can move has a clearance of its own.
    is_movable = is_guard[:, None] & (tables.clearance == 0) & (tables.least < tables.limits_at(0.0) - CLOSED)
    if not (is_movable & (np.abs(margins) < TIE)).any():
        return
    leaves, _ = circuit.best_way(margins.ravel()[circuit.leaves])
    narrowed = replace(tables, clearance=np.where(is_movable, CLOSED, tables.clearance))
    with contextlib.suppress(OutOfTime):
        run = cheapest(search.engine, narrowed, leaves, floor)[1]
        if (moved := None if run is None else search.verified(run)) and (
            search.score_of(moved) <= search.score + search.tolerance
        ):
            search.best = moved
