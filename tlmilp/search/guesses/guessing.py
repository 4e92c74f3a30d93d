"""Plans that cost no large MILP. They are verified like any other, and a failure here proves nothing."""

import math

from tlmilp.compiler.unroll import Target
from tlmilp.search.guesses.corridor import plan_in_corridor
from tlmilp.search.guesses.rollout import Rollout
from tlmilp.search.repair import by_deadline, plan_near, retimed
from tlmilp.search.state import Search

NARROW_BEAM, WIDE_BEAM = 64, 256


def guess(search: Search, floor: float, width: int) -> bool:
    """Mend a rollout into a plan with this robustness, slowing it down if it is too hasty."""
    horizon, now = search.instance.horizon, search.instance.now
    found = Rollout(search.tables, search.ceilings, search.engine.check_clock).guess(floor, width)
    if found is None:
        return False
    length = max(found.completion_step - now, 1)
    spare = max(horizon - now - length, 0)
    for extra in dict.fromkeys(min(steps, spare) for steps in (0, 1, math.ceil(length / 4))):
        run = retimed(found.samples, 1 + extra / length, now)[: horizon + 1]
        deadline = now + length + extra if search.instance.goal == "time" else len(run) - 1
        target = Target(floor, deadline=deadline, cut=len(run) - 1)
        if plan_near(search, run, target):
            return True
    return plan_in_corridor(search, run, target) is not None


def hasten(search: Search) -> None:
    """Shorten the best plan a step at a time, for as long as that works."""
    now = search.instance.now
    while search.best is not None and not search.is_settled and (deadline := search.best.completion_step - 1) > now:
        target = by_deadline(search, deadline)
        run = retimed(search.best_run, (deadline - now) / (deadline + 1 - now), now)[: (target.cut or 0) + 2]
        if not plan_near(search, run, target) and not plan_in_corridor(search, run, target):
            return
