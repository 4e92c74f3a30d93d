"""Closed-loop planning with a shrinking horizon."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlmilp.compiler.scale import to_scaled
from tlmilp.compiler.unroll import Target
from tlmilp.control.measuring import extended
from tlmilp.control.memory import first_open_step, monitor_of_the_past, resumed, spliced
from tlmilp.errors import InputError, choice
from tlmilp.judge.replay import follow
from tlmilp.logic import formula as f
from tlmilp.logic.walking import conjuncts, own_words
from tlmilp.model.arrays import numbers
from tlmilp.model.lowering.lower import binder_of, definitions_of, lowered
from tlmilp.model.numeric.dynamics import History, samples
from tlmilp.model.numeric.instance import Instance
from tlmilp.model.problem import Problem, instance_of, standing_for
from tlmilp.model.propositions import Proposition
from tlmilp.model.result import Result
from tlmilp.search.repair import plan_near
from tlmilp.search.state import Search
from tlmilp.solving.options import Options
from tlmilp.solving.solve import solve_problem
from tlmilp.tolerances import CLOSED, NOISE, ROUNDING

_OVER = "step {}: the horizon is reached, so there is no input. Start a new Controller to go on."

Values = Mapping[str, float] | ArrayLike


@dataclass(frozen=True)
class Decision:
    """What to apply at `step`, and the plan it comes from.

    `guaranteed` is False if no verified plan exists from the measured state, so that `inputs` only carry on with the
    last plan. `broken` lists the conjuncts of the spec that the run has broken so far. `inputs` is empty at the
    horizon, and when there has never been a plan; the input is then taken to be as near zero as its bounds allow.
    """

    step: int
    inputs: dict[str, float]
    plan: Result
    guaranteed: bool
    broken: tuple[str, ...]
    warnings: tuple[str, ...]


class Controller:
    """Call `step` once a sample with the measured state. `options` are encoding, solver, time_limit and threads."""

    def __init__(self, problem: Problem, **options: Any) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"expected a tlmilp.Problem but got {problem!r}. Give each agent a controller of its own.")
        self._options = replace(Options(**options), explain=False)
        self._problem, self._instance = problem, instance_of(problem)
        self._sources = definitions_of(problem, problem.propositions, problem.horizon)
        self._history: History | None = None  # its inputs include the one last handed out
        self._plan: Result | None = None
        self._resumed_at: dict[int, int] = {}
        self._broken: dict[str, None] = {}
        self._is_as_promised = True  # since the last plan, the sets are the same and its policy has been applied

    def step(
        self, state: Values, propositions: Mapping[str, Proposition] | None = None, applied: Values | None = None
    ) -> Decision:
        """Replan from `state`.

        `propositions` replace those of the same names from this step on; moving sets count steps from the first call.
        `applied` is the previous input, if it differed from the one handed out.
        """
        history = self._extended(state, applied)
        now, system = history.now, self._problem.system
        self._instance = replace(self._instance, history=history)
        self._is_as_promised &= not propositions and applied is None
        if propositions:
            self._update(propositions)
        if propositions or (now == 0 and not np.array_equal(history.states[0, : len(system.states)], system.start)):
            self._instance = self._instance.remeasured()
        broken_before = len(self._broken)
        problem, carried = self._problem, self._carried_run()
        result, guaranteed = self._plan, False
        if now < problem.horizon:
            result = self._replan(carried, bool(propositions))
            guaranteed = result.has_plan
        if not guaranteed and self._is_within_the_tube(history):
            return self._carry_on(history, carried)
        if not guaranteed and self._note_broken() and now < problem.horizon:
            result = self._replan(carried, True)
            guaranteed = result.has_plan
        result = result or Result(problem, "unknown")
        warnings = [f"step {now}: the run has broken '{text}'." for text in list(self._broken)[broken_before:]]
        warnings += self._outside_bounds(history)

        if now == problem.horizon:
            self._history = history
            return Decision(now, {}, result, not self._broken, tuple(self._broken), (*warnings, _OVER.format(now)))
        self._is_as_promised = guaranteed
        if guaranteed:
            self._plan, inputs = result, result._arrays()[1][now]
            if result.status == "feasible":
                kept = carried is not None and self._are_alike(samples(*result._arrays()), carried)
                warnings.append(f"step {now}: {result.warnings[0]}" + " Keeping the rest of the last plan." * kept)
        else:
            cause = "no plan exists from here." if result.status == "infeasible" else result.warnings[0]
            if carried is None or self._plan is None:
                idle = np.clip(0.0, *self._instance.bounds[len(self._instance.states) :].T)
                self._history = replace(history, inputs=np.vstack([history.inputs, idle]))
                return Decision(now, {}, result, False, tuple(self._broken), (*warnings, f"step {now}: {cause}"))
            warnings.append(f"step {now}: {cause} Keeping the rest of the last plan, without a guarantee.")
            inputs = np.clip(carried[now], *self._instance.bounds.T)[len(self._instance.states) :]
        return self._decided(history, inputs, guaranteed, warnings)

    def _decided(self, history: History, inputs: np.ndarray, guaranteed: bool, warnings: list[str]) -> Decision:
        assert self._plan is not None
        self._history = replace(history, inputs=np.vstack([history.inputs, inputs]))
        named = dict(zip(self._problem.system.inputs, inputs.tolist(), strict=False))
        return Decision(history.now, named, self._plan, guaranteed, tuple(self._broken), tuple(warnings))

    def _is_within_the_tube(self, history: History) -> bool:
        """Noise can put a measurement where no new plan starts, though all is as the last plan allowed for."""
        if not self._problem.noise or self._plan is None or not self._is_as_promised:
            return False
        for name, measured in zip(self._problem.system.states, history.states[-1], strict=False):
            low, high = (ends[history.now] for ends in self._plan.tube[name])
            if max(low - measured, measured - high) > self._doubt(name, measured):
                return False
        return True

    def _doubt(self, name: str, measured: float) -> float:
        noise = (self._problem.noise or {}).get(name, 0.0)
        return noise + max(CLOSED * self._instance.units[name], 2 * ROUNDING * abs(measured))

    def _carry_on(self, history: History, carried: np.ndarray | None) -> Decision:
        assert self._plan is not None and carried is not None
        if history.now < self._problem.horizon:
            return self._decided(history, carried[history.now, len(self._instance.states) :], True, [])
        self._history = history
        return Decision(
            history.now, {}, self._plan, not self._broken, tuple(self._broken), (_OVER.format(history.now),)
        )

    def _begin_with(self, plan: Result, is_applied: bool = True) -> None:
        """Take a plan that is already at hand, and perhaps its first step."""
        states, inputs = plan._arrays()
        self._plan = plan
        self._history = History(states[:1], inputs[:1], self._instance.history.spread) if is_applied else None

    def _extended(self, state: Values, applied: Values | None) -> History:
        system, past = self._problem.system, self._history
        measured = _vector(state, system.states, "state")
        if past is None:
            return extended(self._problem, None, measured)
        if len(past.states) > self._problem.horizon:
            raise InputError(f"the horizon of {self._problem.horizon} steps is over. Start a new Controller.")
        if applied is not None:
            past = replace(past, inputs=past.inputs.copy())
            past.inputs[-1, : len(system.inputs)] = _vector(applied, system.inputs, "input")
        return extended(self._problem, past, measured)

    def _update(self, propositions: Mapping[str, Proposition]) -> None:
        problem, past = self._problem, monitor_of_the_past(self._instance)
        sources, binder = dict(self._sources), binder_of(problem, problem.horizon, self._sources)
        for name, new in definitions_of(problem, propositions, problem.horizon).items():
            old = binder.definition(choice("proposition", name, sources))
            sources[name] = spliced(old, new, past, self._instance.now)
        instance = lowered(problem, sources, self._instance)
        self._instance = replace(instance, history=self._instance.history)
        self._sources = sources

    def _still_owed(self) -> Instance:
        parts = enumerate(conjuncts(self._instance.formula))
        owed = (resumed(part, self._resumed_at[i]) if i in self._resumed_at else part for i, part in parts)
        return replace(self._instance, formula=f.And(tuple(owed)))

    def _note_broken(self) -> bool:
        owed = self._still_owed()
        past = monitor_of_the_past(owed)
        lost = [index for index, part in enumerate(conjuncts(owed.formula)) if not past.holds(part)[0]]
        for index in lost:
            self._broken[own_words(conjuncts(self._instance.formula)[index])] = None
            self._resumed_at[index] = first_open_step(conjuncts(owed.formula)[index], past)
        return bool(lost)

    def _outside_bounds(self, history: History) -> list[str]:
        found = []
        for name, value in zip(self._problem.system.states, history.states[-1], strict=False):
            low, high = self._problem.system.bounds[name]
            if max(low - value, value - high) > self._doubt(name, value):
                found.append(f"step {history.now}: '{name}' is {value:g}, outside its bounds [{low:g}, {high:g}].")
        return found

    def _carried_run(self) -> np.ndarray | None:
        """The last plan's policy, followed from the measured state."""
        if self._plan is None:
            return None
        instance, (states, inputs) = self._instance, self._plan._arrays()
        inputs[: instance.now] = instance.history.inputs
        return samples(*follow(instance, states, inputs))

    def _are_alike(self, run: np.ndarray, other: np.ndarray) -> bool:
        return bool((np.abs(run - other) <= NOISE * self._instance.scale.units).all())

    def _replan(self, carried: np.ndarray | None, changed: bool) -> Result:
        problem = standing_for(self._problem, self._still_owed())
        return solve_problem(problem, self._options, warm_start=partial(self._warm_start, carried, changed))

    def _warm_start(self, carried: np.ndarray | None, changed: bool, search: Search) -> None:
        if carried is None or self._plan is None:
            return
        run = to_scaled(search.instance.scale, carried)
        plan = search.offer(run)
        if plan is None:
            search.engine.spend()
            plan_near(search, run, Target())
        elif not changed:
            search.latest = plan.completion_step if self._problem.minimize is None else search.latest
            # With nothing learnt, what is left is a part of the last problem, so its bound stands.
            as_planned = self._are_alike(carried, samples(*self._plan._arrays()))
            if as_planned and instance_of(self._problem).is_certain and self._plan.bound is not None:
                search.raise_bound(-self._plan.bound if search.instance.is_maximised else self._plan.bound)


def _vector(given: Values, names: tuple[str, ...], kind: str) -> np.ndarray:
    if isinstance(given, Mapping):
        for name in names:
            if name not in given:
                raise InputError(f"the {kind} '{name}' is missing. Give a value for each of {', '.join(names)}.")
        given = [given[name] for name in names]
    vector = numbers(given, f"the {kind}").reshape(-1)
    if len(vector) != len(names):
        raise InputError(f"the {kind} has {len(vector)} entries. Give one for each of {', '.join(names)}.")
    return vector
