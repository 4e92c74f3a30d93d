"""Which jobs work on a problem, for each objective, and what each of the provers asks."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from types import ModuleType

from tlmilp.compiler.cost import is_curved
from tlmilp.compiler.graph import FALSE
from tlmilp.compiler.pipeline import robustness_ceiling
from tlmilp.compiler.unroll import Target
from tlmilp.search.crew import Crew, Job
from tlmilp.search.guesses.improver import improve
from tlmilp.search.loops import Loops
from tlmilp.search.proofs import branching, milp
from tlmilp.search.proofs.flood import flood
from tlmilp.search.proofs.subteams import bound_by_subteams
from tlmilp.search.proofs.widths import inscribed_widths
from tlmilp.search.repair import by_deadline
from tlmilp.search.state import Search

_A_CORE = 20.0  # a share so large that the job hardly ever waits


def run(search: Search, gives_way: Callable[[], bool] = lambda: False) -> None:
    goal = search.instance.goal
    if len(search.instance.loop_starts) > 1:
        Loops(search, run, gives_way).run()
        return
    if goal == "time":
        search.raise_bound(earliest_completion(search))
    elif goal == "robustness":
        search.narrow(inscribed_widths(search.engine, search.tables, search.ceilings))
        search.raise_bound(-robustness_ceiling(search.tables, search.ceilings))
    if search.is_good_enough:
        return
    # On a curved cost the MILP is weak, and the other jobs would only compete for the interpreter.
    batons = 1 if _needs_tangents(search) and not _is_discrete(search) else search.engine.batons
    Crew(_jobs(search), batons, lambda: search.is_good_enough or gives_way()).run()


def _needs_tangents(search: Search) -> bool:
    return search.instance.goal == "cost" and is_curved(search.instance) and search.engine.is_default


def _is_discrete(search: Search) -> bool:
    """Whole inputs and modes make many small choices, which suit a MILP's cuts."""
    return bool(search.instance.whole or search.instance.modes)


def _jobs(search: Search) -> list[Job]:
    """Each job's head start is the work after which it has been found to pay. The MILP leads only when asked for."""
    goal, is_default = search.instance.goal, search.engine.is_default
    first = branching if is_default else milp
    jobs = [Job(partial(improve, search), 0.06 if goal == "time" else 0.0, proves=False)]
    if goal == "time":
        jobs.append(Job(partial(branching.soonest, search) if is_default else partial(_refute_deadlines, search, True)))
        jobs.append(Job(partial(_refute_deadlines, search, False), 0.4, 0.5))
        jobs.append(Job(partial(bound_by_subteams, search), 0.3, 0.7, proves=False))
    elif goal == "robustness":
        jobs.append(Job(partial(_refute_floors, search, first, 0.0), 0.03))
        jobs.append(Job(partial(_refute_floors, search, first, 0.5), 0.3, 0.5))
        jobs += [Job(partial(_refute_floors, search, milp, 0.0), 0.3, 0.5)] * is_default
    else:
        jobs.append(Job(partial(_find_and_optimise, search, first), 0.02))
        start, share = (0.02, 1.0) if _is_discrete(search) else (2.0, 0.25) if _needs_tangents(search) else (0.4, 0.5)
        if search.engine.batons > 1 and not _needs_tangents(search):  # it runs outside the interpreter
            start, share = min(start, 0.1), _A_CORE
        jobs += [Job(partial(_find_and_optimise, search, milp), start, share)] * is_default
    jobs += [Job(partial(flood, search), 0.2, 2.0, proves=False)] * (goal != "cost" and not search.instance.loop_starts)
    return jobs


def earliest_completion(search: Search, floor: float = 0.0) -> float:
    """The first deadline that the reachable bounds do not rule out."""
    horizon, deadline = search.instance.horizon, 32
    while (graph := search.graph(Target(floor, 0.0, deadline, True, deadline, search.waived))).root == FALSE:
        if deadline >= horizon:
            return math.inf
        deadline *= 2
    first_clock = graph.clock_row * graph.steps
    clocks = {first_clock + step: -step for step in range(min(deadline, horizon) + 1)}
    return -graph.fold(defaultdict(int, clocks))


def _refute_deadlines(search: Search, from_below: bool) -> None:
    """By the MILP. No plan by one deadline means none by any earlier one, so each "no" raises the bound past it.

    Tight deadlines are the easiest to refute, so from below the stride grows with each success. From above, the
    question is the one that would end the search: is there a plan a step quicker than the best?
    """
    first_bound = search.bound
    while not search.is_settled:
        deadline = int(min(search.score - 1, search.latest))
        if from_below:
            deadline = int(min(search.bound + (search.bound - first_bound) // 2, (search.bound + deadline) // 2))

        def is_moot(deadline: int = deadline) -> bool:
            return not search.bound <= deadline < search.score

        if milp.decide(search, by_deadline(search, deadline), is_moot):
            search.raise_bound(deadline + 1 if deadline < search.latest else math.inf)
        elif not is_moot():
            return


def _refute_floors(search: Search, prover: ModuleType, share: float) -> None:
    """Ask for a robustness this share of the way from the best plan's to the bound. A "no" makes it the new bound."""
    if not _has_plan(search, prover):
        return
    while not search.is_settled:
        floor = -search.cap + share * (search.cap - search.bound)

        def is_moot(floor: float = floor) -> bool:
            return not search.bound < -floor < search.score - search.tolerance / 2

        if is_moot():  # the gap is too fine to split
            return
        if prover.decide(search, Target(floor), is_moot):
            search.raise_bound(-floor)
        elif not is_moot():
            return


def _has_plan(search: Search, prover: ModuleType) -> bool:
    if search.best is None and prover.decide(search, Target(), lambda: search.best is not None):
        search.raise_bound(math.inf)
    return search.best is not None


def _find_and_optimise(search: Search, prover: ModuleType) -> None:
    needs_a_plan = search.instance.goal == "feasible" or prover is milp
    if (not needs_a_plan or _has_plan(search, prover)) and not search.is_settled:
        prover.optimise(search)
