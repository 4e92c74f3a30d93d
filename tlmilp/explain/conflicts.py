"""Why a problem is infeasible, and what would make it feasible."""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tlmilp.compiler.tables import given_boxes
from tlmilp.errors import BeyondPrecision, InputError
from tlmilp.explain import remedies
from tlmilp.logic import formula as f
from tlmilp.logic.walking import conjuncts, own_words
from tlmilp.model.numeric.instance import Instance
from tlmilp.model.problem import Problem
from tlmilp.model.result import Result, Suggestion
from tlmilp.search import strategies
from tlmilp.search.engine import OutOfTime
from tlmilp.search.state import Search

_SECONDS_A_REMEDY = 10.0


class Explanation:
    """Filled in step by step, so that it is true, if not complete, whenever the time runs out."""

    def __init__(self, problem: Problem, search: Search) -> None:
        self._search, self._problem = search, problem
        self._engine, self._instance = search.engine, search.instance.without_costs()
        self._conflict: Sequence[f.Formula] = conjuncts(self._instance.formula)
        self._is_minimal = False
        self._undecided = False
        self._suggestions: dict[str, Suggestion] = {}

    def work(self) -> None:
        self._shrink_conflict()
        searches = [remedies.longer_horizon, remedies.smaller_disturbance, remedies.relaxed_sets]
        ends_at = self._engine.ends_at
        for done, remedy in enumerate(searches):
            now = time.perf_counter()
            self._engine = replace(self._engine, ends_at=now + min(_SECONDS_A_REMEDY, (ends_at - now) / (3 - done)))
            with contextlib.suppress(OutOfTime):
                for suggestion in remedy(self._problem, self._search, self._has_plan):
                    self._suggestions[suggestion.kind] = suggestion

    def _has_plan(self, instance: Instance) -> bool | None:
        """None if that cannot be decided."""
        self._engine.spend()
        try:
            search = Search(instance.without_costs(), self._engine)
            strategies.run(search)
        except (InputError, BeyondPrecision):  # the variant has lost a bound
            return None
        if not search.is_settled:
            self._engine.spend()
        return search.best is not None if search.is_settled else None

    def _conflicts(self, parts: Sequence[f.Formula]) -> bool:
        has_plan = self._has_plan(replace(self._instance, formula=f.And(tuple(parts))))
        self._undecided |= has_plan is None
        if has_plan is False:
            self._conflict = parts
        return has_plan is False

    def _shrink_conflict(self) -> None:
        """Drop blocks of conjuncts while the rest still conflict, halving the blocks down to single conjuncts."""
        if not self._conflicts(()):
            block = len(self._conflict)
            while block > 1:
                block, start = (block + 1) // 2, 0
                while start < len(self._conflict) and block < len(self._conflict):
                    if not self._conflicts([*self._conflict[:start], *self._conflict[start + block :]]):
                        start += block
        self._is_minimal = not self._undecided

    def added_to(self, result: Result) -> Result:
        warnings = () if self._is_minimal else ("the explanation is incomplete: the conflict may not be the smallest.",)
        return replace(
            result,
            conflict=tuple(own_words(part) for part in self._conflict),
            reason=self._reason(),
            suggestions=tuple(self._suggestions.values()),
            warnings=(*result.warnings, *warnings),
        )

    def _reason(self) -> str | None:
        """What the conflict alone does not say: that disturbances, or the feedback against them, use up a bound."""
        problem, tables = self._problem, self._search.tables
        instance = tables.instance
        room = given_boxes(instance, tables.dynamics, tables.history).absorb(tables.hard)
        for signal in sorted(range(len(instance.signals)), key=lambda signal: signal < tables.rows.states):
            name, widths = instance.signals[signal], (room.high - room.low)[:, signal] * instance.scale.units[signal]
            low, high = problem.system.bounds.get(name, (0.0, 0.0))
            if not 0 < high - low < np.inf:
                continue
            needed, is_input = high - low - widths.min(), name in instance.inputs
            if is_input and instance.dynamics.gain.any() and needed > 0.5 * (high - low):
                verdict = f"no room from step {np.argmax(widths < 0)}" if widths.min() < 0 else "little room"
                return (
                    f"the feedback gain leaves {verdict} in the input '{name}': countering disturbances may use a "
                    f"range of {needed:.3g}, and its bounds span {high - low:.3g}. Use a smaller gain (for LQR, "
                    "larger input_weights), wider input bounds or smaller disturbances."
                )
            if not is_input and widths.min() < 0 and not instance.is_certain:
                remedy = "Add [feedback], or shorten" if problem.feedback is None else "Change the gain, or shorten"
                return (
                    f"from step {np.argmax(widths < 0)}, disturbances can spread '{name}' wider than its bounds "
                    f"[{low:g}, {high:g}]. {remedy} the horizon."
                )
        if not self._conflict and instance.modes and not instance.is_certain:
            return (
                "whatever the spec, the system cannot keep its bounds and constraints with its whole tube in one mode."
            )
        if not self._conflict:
            return "whatever the spec, the system cannot stay within its bounds and constraints up to the horizon."
        return None
