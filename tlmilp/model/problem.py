"""A planning problem, checked and resolved over its horizon."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlmilp.errors import InputError, choice, located
from tlmilp.limits import MAX_HORIZON, MAX_UNROLLED
from tlmilp.logic import formula as f
from tlmilp.logic.binding import Binder
from tlmilp.logic.invariants import with_swept_invariants
from tlmilp.logic.monitor import Monitor
from tlmilp.logic.names import check_distinct
from tlmilp.logic.subjects import subjects
from tlmilp.model.arrays import number, numbers, whole_number
from tlmilp.model.dynamics import History
from tlmilp.model.feedback import Feedback, gain_of
from tlmilp.model.propositions import Proposition, to_formula, to_formulas
from tlmilp.model.system import System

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

        # Fields with an underscore are for the rest of the package; they are not promised to users.
        self._signals = system._signals
        self._goal = choice("objective", objective, OBJECTIVES) if isinstance(objective, str) else "cost"
        self._cost = self._read_cost(objective) if self._goal == "cost" else None
        self._bind(to_formulas(self.propositions, horizon + 1, self.constants))
        self._check_size()
        self._dynamics = system._dynamics(horizon)
        if feedback is not None:
            with located("feedback"):
                self._dynamics = replace(self._dynamics, gain=gain_of(feedback, self._dynamics))
        self._constraints = system._hard_constraints(horizon)
        self._history = History(system.start[None], np.zeros((0, len(system.inputs))))
        self._relaxation = 0.0  # added to the bound of every half-space of the spec
        self._check_start()

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed, as in `problem.replace(horizon=40)`."""
        arguments = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        for name in changes:
            choice("argument", name, arguments)
        return Problem(**(arguments | changes))

    @property
    def roles(self) -> dict[str, str]:
        """For each set in the spec: "goal" if it is wanted, "obstacle" if it is avoided, or "both"."""
        return {subject.label: subject.role for subject in subjects(self._formula)}

    def _with(self, **fields: Any) -> "Problem":
        """A copy with resolved fields swapped and nothing checked again."""
        variant = copy.copy(self)
        vars(variant).update(fields)
        return variant

    def _bind(self, definitions: Mapping[str, f.Formula]) -> None:
        binder = Binder(self._signals, definitions)
        self._definitions = {name: binder.definition(name) for name in definitions}
        with located("spec"):
            parts = f.conjuncts(binder.bind(to_formula(self.spec, self.horizon + 1, self.constants)))
        if self.safety is not None:
            with located("safety"):
                safety = binder.bind(to_formula(self.safety, self.horizon + 1, self.constants))
                if safety.is_temporal:
                    raise InputError("it has a temporal operator. Move that part to the spec.")
            parts += tuple(part.always() for part in f.conjuncts(safety))
        if self.between_samples:
            parts = tuple(with_swept_invariants(part, self.horizon) for part in parts)
        self._formula = f.And(parts)

    def _check_size(self) -> None:
        size = _unrolled_size(self._formula, self.horizon) + self.horizon * len(self._signals)
        if size > MAX_UNROLLED:
            raise InputError(
                f"the spec unrolls to about {size:,} terms over this horizon; the limit is {MAX_UNROLLED:,}. "
                "Shorten the horizon or the nested windows."
            )

    def _read_cost(self, weights: Any) -> np.ndarray:
        if not isinstance(weights, Mapping):
            raise InputError(f"the objective must be one of {', '.join(OBJECTIVES)}, or a mapping of names to weights.")
        cost = np.zeros((self.horizon + 1, len(self._signals)))
        for name, given in weights.items():
            column = self._signals.index(choice("name in the objective", name, self._signals))
            steps = self.horizon + (name in self.system.states)
            weight = numbers(given, f"the weight of '{name}'")
            if weight.shape not in ((), (steps,)):
                raise InputError(f"the weight of '{name}' has shape {weight.shape}. Give one number, or {steps}.")
            cost[:steps, column] = weight
        return cost

    def _check_start(self) -> None:
        start = {name: np.array([value]) for name, value in zip(self.system.states, self.system.start, strict=True)}
        for constraint in self._constraints:
            region = constraint.region
            first = f.Region(region.variables, region.normals[:1], region.offsets[:1])
            if not constraint.reads_inputs and not (verdict := Monitor(start, 1).judge(first)).satisfied:
                raise InputError(
                    f"the start is outside {constraint.label} by {-verdict.robustness:g}. "
                    "Move the start or loosen the constraint."
                )

    def __repr__(self) -> str:
        return f"<Problem {str(self.spec)!r}, horizon {self.horizon}, objective {self._goal}>"


def _unrolled_size(formula: f.Formula, horizon: int) -> int:
    """Half-spaces and operators times steps. A bounded window under a temporal operator counts its width."""
    nodes = list(f.walk(formula))
    size = sum(node.offsets.shape[1] if isinstance(node, f.Region) else 1 for node in nodes) * (horizon + 1)
    for outer in nodes:
        if hasattr(outer, "window") or isinstance(outer, f.WeakUntil):
            size += _window_terms(outer, horizon)
    return size


def _window_terms(outer: f.Formula, horizon: int) -> int:
    """The terms in the nearest windows below `outer`, each repeated at every step that `outer` covers."""
    window = getattr(outer, "window", f.Window())
    repeats = int(min(window.high, horizon)) + 1
    terms, seen, stack = 0, set(), list(outer.children)
    while stack:
        node = stack.pop()
        if id(node) in seen or not node.is_temporal:
            continue
        seen.add(id(node))
        if hasattr(node, "window"):
            terms += repeats * int(node.window.high if node.window.high < horizon else 0)
        else:
            stack.extend(node.children)
    return terms
