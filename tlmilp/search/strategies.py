"""The order in which questions are asked, for each objective."""

import math

from tlmilp.compiler.graph import FALSE, TRUE
from tlmilp.compiler.pipeline import robustness_ceiling
from tlmilp.compiler.unroll import Target
from tlmilp.search.guesses.guessing import NARROW_BEAM, WIDE_BEAM, guess, hasten
from tlmilp.search.proofs.exact import Answer, decide, optimise
from tlmilp.search.proofs.widths import inscribed_widths
from tlmilp.search.repair import by_deadline, plan_near
from tlmilp.search.state import Search

_PROBE_NODES = 200
_SCANNED_STEPS = 8  # deadlines that each cost one LP are tried in turn, up to this many
_EASY_STEPS = 2  # an optimum within this many steps of the first bound is found sooner without a guess
_MANY_BRANCHES = 400
_MOST_CLIMBS = 6


def run(search: Search) -> None:
    goal = search.instance.goal
    if goal == "time":
        _soonest(search)
    elif goal == "robustness":
        _most_robust(search)
    elif _any_plan(search) and not search.is_settled:
        optimise(search)


def earliest_completion(search: Search, floor: float = 0.0) -> float:
    """The first deadline that the reachable bounds do not rule out."""
    horizon, deadline = search.instance.horizon, 32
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


def _find(search: Search, floor: float, nodes: int | None = None) -> Answer:
    """Look for any plan with this robustness: by guessing, then among those that finish early, then among all."""
    if earliest_completion(search, floor) < math.inf and guess(search, floor, NARROW_BEAM):
        return Answer.FOUND
    search.look_closer(floor)
    if earliest_completion(search, floor) == math.inf:
        return Answer.NONE
    if guess(search, floor, WIDE_BEAM):
        return Answer.FOUND
    if floor > 0 and search.best is None:  # something to show if time runs out
        guess(search, 0.0, NARROW_BEAM)
    return _early_first(search, floor, nodes)


def _early_first(search: Search, floor: float, nodes: int | None = None) -> Answer:
    """Plans that finish early make smaller models. Once those get hard, longer ones are no likelier to be easy."""
    deadline, doubts = earliest_completion(search, floor) + 3, 0
    while 1.5 * deadline < search.instance.horizon and doubts < 2:
        answer = decide(search, floor, int(deadline), _PROBE_NODES)
        if answer is Answer.FOUND:
            return answer
        deadline, doubts = 1.5 * deadline, doubts + (answer is Answer.UNSURE)
    return Answer.UNSURE if doubts and nodes else decide(search, floor, nodes=nodes)


def _any_plan(search: Search) -> bool:
    if search.best is None and _find(search, 0.0) is Answer.NONE:
        search.raise_bound(math.inf)
    return search.best is not None


def _soonest(search: Search) -> None:
    """Refute deadlines upward from the first bound. With a good plan in hand, refute the step before it instead."""
    horizon, earliest = search.instance.horizon, earliest_completion(search)
    search.raise_bound(earliest)
    best_is_good = has_guessed = search.best is not None
    while not search.is_settled:
        low = int(search.bound)
        if best_is_good:
            deadline = int(search.score) - 1
        elif not search.waived and low < earliest + _SCANNED_STEPS and search.graph(by_deadline(search, low)).is_convex:
            deadline = low
        elif search.best is not None:
            deadline = (low + int(search.score) - 1) // 2
        else:
            deadline = min(low + int(low - earliest) // 2, horizon)
            is_large = search.graph(by_deadline(search, deadline)).branches > _MANY_BRANCHES
            if not has_guessed and (is_large or low > earliest + _EASY_STEPS):
                is_hard = search.graph(by_deadline(search, min(2 * deadline, horizon))).branches > _MANY_BRANCHES
                has_guessed, best_is_good = True, guess(search, 0.0, WIDE_BEAM if is_hard else NARROW_BEAM)
                hasten(search)
                continue
        answer, best_is_good = decide(search, deadline=deadline), False
        if answer is Answer.NONE:
            search.raise_bound(deadline + 1 if deadline < horizon else math.inf)
        elif answer is Answer.UNSURE or search.score > deadline:
            return


def _most_robust(search: Search) -> None:
    """Try for the ceiling. Failing that, climb: asking for any better plan is quicker than asking for the best."""
    search.narrow(inscribed_widths(search.engine, search.tables, search.ceilings))
    ceiling = robustness_ceiling(search.tables, search.ceilings)
    search.raise_bound(-ceiling)
    if 0 < ceiling < math.inf and not search.is_settled:
        _find(search, ceiling, _PROBE_NODES)
    if search.is_settled or not _any_plan(search):
        return
    for _ in range(_MOST_CLIMBS):
        assert search.best is not None
        plan_near(search, search.best_run, Target(ceiling=ceiling))
        if search.is_settled:
            return
        better = search.score - search.tolerance
        answer = _early_first(search, -better)
        if answer is Answer.NONE:
            search.raise_bound(better)
            return
        if answer is Answer.UNSURE:
            break
    optimise(search, ceiling)
