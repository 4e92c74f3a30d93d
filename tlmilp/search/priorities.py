"""Costs by priority: each is minimised among the plans that are as good as the best found on those before it."""

import math
import time
from dataclasses import replace

from tlmilp.search import strategies
from tlmilp.search.state import Search
from tlmilp.tolerances import CLOSED

_SHARE = 0.7  # of the time left, for a cost that has a plan and others after it


def run_by_priority(searches: list[Search], gap: float) -> None:
    """Runs the one search in the list, and appends one for each later cost."""
    slacks: list[float] = []
    while True:
        search = searches[-1]
        instance, engine = search.instance, search.engine
        if len(instance.caps) + 1 >= len(instance.costs):
            strategies.run(search)
            return
        gives_way_at = time.perf_counter() + _SHARE * engine.seconds_left

        def gives_way(search: Search = search, at: float = gives_way_at) -> bool:
            search.is_out_of_time = search.best is not None and time.perf_counter() > at
            return search.is_out_of_time

        strategies.run(search, gives_way)
        if search.best is None or instance.cost is None:
            return
        # A plan that has just met a cap leaves a solver no room. Half of the tolerance is given up for that.
        is_exact = instance.cost.is_threshold and instance.cost.terms[0].kind == "time"
        room = 0.0 if is_exact or math.isinf(search.score) else search.tolerance / 2
        slacks.append(room + CLOSED * abs(search.score) * (not is_exact and math.isfinite(search.score)))
        following = Search(
            replace(instance, caps=(*instance.caps, search.score + room)), engine, None, gap, tuple(slacks)
        )
        following.adopt(search.best)
        searches.append(following)
