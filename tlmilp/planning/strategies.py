"""The order in which questions are asked, for each objective."""

import math

import numpy as np

from tlmilp.compiler.graph import FALSE, TRUE
from tlmilp.compiler.pipeline import robustness_ceiling
from tlmilp.compiler.unroll import Target
from tlmilp.planning.exact import Answer, decide, optimise
from tlmilp.planning.repair import plan_near
from tlmilp.planning.rollout import Rollout
from tlmilp.planning.search import Search
from tlmilp.planning.widths import inscribed_widths

_PROBE_NODES = 200
X = dict(beam=[(64, False), (200, True)], timebeam=False, gallop=2, stretch=(1.0, 1.25))


def run(search: Search) -> None:
    goal = search.problem._goal
    if goal == "time":
        _soonest(search)
    elif goal == "robustness":
        _most_robust(search)
    elif _any_plan(search) and not search.is_settled:
        optimise(search)


def earliest_completion(search: Search, floor: float = 0.0) -> float:
    """The first deadline that the reachable bounds do not rule out."""
    horizon, deadline = search.problem.horizon, 32
    while (graph := search.graph(Target(floor, 0.0, deadline, True, deadline, search.waived))).root == FALSE:
        if deadline >= horizon:
            return math.inf
        deadline *= 2
    first_clock = graph.clock_row * graph.steps
    earliest = {TRUE: 0} | {first_clock + step: step for step in range(min(deadline, horizon) + 1)}
    for gate in graph.gates:
        earliest[gate] = (max if graph.is_and[gate] else min)(
            [earliest.get(child, 0) for child in graph.children[gate]]
        )
    return earliest.get(graph.root, 0)


def stretched(run: np.ndarray, factor: float, now: int) -> np.ndarray:
    times = now + np.arange(math.ceil((len(run) - 1 - now) * factor) + 1) / factor
    return np.vstack([run[:now], np.column_stack([np.interp(times, np.arange(len(run)), column) for column in run.T])])


def guess(search: Search, floor: float) -> bool:
    if not X["beam"]:
        return False
    rollout = Rollout(search.tables, search.ceilings, search.engine.check_clock)
    horizon, now = search.problem.horizon, search.problem._history.now
    for width, jitter in X["beam"]:
        found = rollout.guess(floor, horizon, width, jitter)
        for factor in X["stretch"] if found else ():
            room = (horizon - now) / max(found.completion_step - now, 1)
            if factor > 1 and room <= 1:
                break
            run = stretched(found.samples, min(factor, max(room, 1)), now)[: horizon + 1]
            if plan_near(search, run, Target(floor=floor, cut=len(run) - 1)):
                return True
    return False


def _find(search: Search, floor: float, nodes: int | None = None) -> Answer:
    """Look for any plan with this robustness: by guessing, then among those that finish early, then among all."""
    earliest = earliest_completion(search, floor)
    if earliest == math.inf:
        return Answer.NONE
    if guess(search, floor):
        return Answer.FOUND
    deadline = 2 * int(earliest) + 10
    while 1.5 * deadline < search.problem.horizon:
        if decide(search, floor, deadline, _PROBE_NODES) is Answer.FOUND:
            return Answer.FOUND
        deadline *= 2
    return decide(search, floor, nodes=nodes)


def _any_plan(search: Search) -> bool:
    if search.best is None and _find(search, 0.0) is Answer.NONE:
        search.raise_bound(math.inf)
    return search.best is not None


def _soonest(search: Search) -> None:
    earliest = earliest_completion(search)
    search.raise_bound(earliest)
    warm = search.best is not None
    if X["timebeam"] and not search.is_settled:
        warm = warm or guess(search, 0.0)
    while not search.is_settled:
        low = int(search.bound)
        if search.best is None:
            deadline = min(low + int(low - earliest) // X["gallop"], search.problem.horizon)
        else:
            deadline = int(search.score) - 1 if warm else (low + int(search.score) - 1) // 2
        answer, warm = decide(search, deadline=deadline), False
        if answer is Answer.NONE:
            search.raise_bound(deadline + 1 if deadline < search.problem.horizon else math.inf)
        elif answer is Answer.UNSURE or search.score > deadline:
            return


def _most_robust(search: Search) -> None:
    search.ceilings = inscribed_widths(search.engine, search.tables, search.ceilings)
    ceiling = robustness_ceiling(search.tables, search.ceilings)
    search.raise_bound(-ceiling)
    if 0 < ceiling < math.inf and not search.is_settled:
        _find(search, ceiling, _PROBE_NODES)
    if not search.is_settled and _any_plan(search) and not search.is_settled:
        plan_near(search, search.best.samples, Target(ceiling=ceiling))
        if not search.is_settled:
            optimise(search, ceiling)
