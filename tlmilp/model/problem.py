"""A planning problem, checked and resolved over its horizon."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from tlmilp.errors import InputError, choice, located
from tlmilp.limits import MAX_HORIZON, MAX_UNROLLED
from tlmilp.logic import formula as f
from tlmilp.logic.binding import Binder
from tlmilp.logic.invariants import with_swept_invariants
from tlmilp.logic.names import check_distinct
from tlmilp.logic.size import unrolled_size
from tlmilp.logic.subjects import subjects
from tlmilp.model.arrays import number, numbers, whole_number
from tlmilp.model.constraints import Limits
from tlmilp.model.dynamics import History
from tlmilp.model.feedback import Feedback, gain_of
from tlmilp.model.instance import Goal, Instance
from tlmilp.model.propositions import Proposition, to_formula, to_formulas
from tlmilp.model.system import System, over_horizon
from tlmilp.model.units import Scale, measure

OBJECTIVES = ("feasible", "time", "robustness", "effort")


class Problem:
    """Find inputs for `system` that satisfy `spec` at step 0 under every disturbance.

    `objective` is one of feasible, time, robustness and effort, or a linear cost: a mapping from the name of a state or
    input to its weight, one number for all steps or one a step. `safety` is a formula without temporal operators that
    must always hold, whatever spec is put in later. `feedback` is "lqr", an `LQR` or a gain matrix.
    """

    def __init__(
        self,
        system: System,
        spec: str | f.Formula,
        propositions: Mapping[str, Proposition] | None = None,
        *,
        horizon: int,
        objective: str | Mapping[str, ArrayLike] = "feasible",
        constants: Mapping[str, float] | None = None,
        safety: str | f.Formula | None = None,
        feedback: Feedback | None = None,
        between_samples: bool = False,
    ) -> None:
        if not isinstance(system, System):
            raise InputError(f"expected a tlmilp.System but got {system!r}.")
        self.system = system
        self.spec = spec
        self.propositions = dict(propositions or {})
        self.horizon = whole_number(horizon, "the horizon", 1, MAX_HORIZON)
        self.objective = objective
        self.constants = {name: number(value, f"constant '{name}'") for name, value in (constants or {}).items()}
        self.safety = safety
        self.feedback = feedback
        self.between_samples = between_samples
        check_distinct(
            {
                "state": system.states,
                "input": system.inputs,
                "disturbance": system.disturbances,
                "constant": self.constants,
                "proposition": self.propositions,
            }
        )

        self._instance = _lowered(self)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed, as in `problem.replace(horizon=40)`."""
        arguments = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        for name in changes:
            choice("argument", name, arguments)
        return Problem(**(arguments | changes))

    @property
    def roles(self) -> dict[str, str]:
        """For each set in the spec: "goal" if it is wanted, "obstacle" if it is avoided, or "both"."""
        return {subject.label: subject.role for subject in subjects(self._instance.formula)}

    def __repr__(self) -> str:
        return f"<Problem {str(self.spec)!r}, horizon {self.horizon}, objective {self._instance.goal}>"


def instance_of(problem: Problem) -> Instance:
    return problem._instance


def standing_for(problem: Problem, instance: Instance) -> Problem:
    """A copy of the problem that solves as `instance` does, such as from the middle of a run."""
    variant = copy.copy(problem)
    variant._instance = instance
    return variant


def bound_spec(problem: Problem, horizon: int, definitions: Mapping[str, f.Formula] | None = None) -> f.And:
    """The spec and the safety rule as one conjunction, over this horizon and these or its own propositions."""
    if definitions is None:
        definitions = to_formulas(problem.propositions, horizon + 1, problem.constants)
    binder = Binder(problem.system.states + problem.system.inputs, definitions)
    for name in definitions:  # one that the spec does not use must be sound too
        binder.definition(name)
    with located("spec"):
        parts = f.conjuncts(binder.bind(to_formula(problem.spec, horizon + 1, problem.constants)))
    if problem.safety is not None:
        with located("safety"):
            safety = binder.bind(to_formula(problem.safety, horizon + 1, problem.constants))
            if safety.is_temporal:
                raise InputError("it has a temporal operator. Move that part to the spec.")
        parts += tuple(part.always() for part in f.conjuncts(safety))
    if problem.between_samples:
        parts = tuple(with_swept_invariants(part, horizon) for part in parts)
    return f.And(parts)


def _lowered(problem: Problem) -> Instance:
    system, horizon, objective = problem.system, problem.horizon, problem.objective
    signals = system.states + system.inputs
    goal = cast(Goal, choice("objective", objective, OBJECTIVES) if isinstance(objective, str) else "cost")
    cost = _read_cost(objective, system, horizon) if goal == "cost" else None
    formula = bound_spec(problem, horizon)
    if (size := unrolled_size(formula, horizon) + horizon * len(signals)) > MAX_UNROLLED:
        raise InputError(
            f"the spec unrolls to about {size:,} terms over this horizon; the limit is {MAX_UNROLLED:,}. "
            "Shorten the horizon or the nested windows."
        )
    dynamics, limits = over_horizon(system, horizon)
    if problem.feedback is not None:
        with located("feedback"):
            dynamics = replace(dynamics, gain=gain_of(problem.feedback, dynamics))
    scale = measure(signals, dynamics, limits, formula, system.start)
    _check_start(limits, scale)
    bounds = np.array([system.bounds[name] for name in signals])
    history = History(system.start[None], np.zeros((0, len(system.inputs))))
    return Instance(system.states, system.inputs, dynamics, bounds, limits, formula, goal, cost, history, scale)


def _read_cost(weights: Any, system: System, horizon: int) -> np.ndarray:
    if not isinstance(weights, Mapping):
        raise InputError(f"the objective must be one of {', '.join(OBJECTIVES)}, or a mapping of names to weights.")
    signals = system.states + system.inputs
    cost = np.zeros((horizon + 1, len(signals)))
    for name, given in weights.items():
        column = signals.index(choice("name in the objective", name, signals))
        steps = horizon + (name in system.states)
        weight = numbers(given, f"the weight of '{name}'")
        if weight.shape not in ((), (steps,)):
            raise InputError(f"the weight of '{name}' has shape {weight.shape}. Give one number, or {steps}.")
        cost[:steps, column] = weight
    return cost


def _check_start(limits: Limits, scale: Scale) -> None:
    excess = limits.on_the_start().excess(scale.origin[None], scale.units)[:, 0]
    if excess.any():
        row = int(excess.argmax())
        raise InputError(
            f"the start is outside {limits.labels[row]} by {excess[row]:g}. Move the start or loosen the constraint."
        )
