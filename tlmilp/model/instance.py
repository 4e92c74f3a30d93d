"""A problem lowered to arrays and one bound formula. It is all that the compiler, the judge and the search see."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from tlmilp.logic.formula import Formula
from tlmilp.model.constraints import Limits
from tlmilp.model.dynamics import Dynamics, History
from tlmilp.model.units import Scale, measure

Goal = Literal["feasible", "time", "robustness", "effort", "cost"]


@dataclass(frozen=True, eq=False)
class Instance:
    """Everything is in the user's own units. Make a variant with `dataclasses.replace`; it keeps the scale."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    dynamics: Dynamics
    bounds: np.ndarray  # (signals, 2), as declared; they are among the limits too
    limits: Limits
    formula: Formula  # a conjunction
    goal: Goal
    cost: np.ndarray | None  # for the goal "cost": a weight for each step and signal
    history: History
    scale: Scale
    relaxation: float = 0.0  # added to the bound of every half-space of the spec

    @property
    def signals(self) -> tuple[str, ...]:
        return self.states + self.inputs

    @property
    def horizon(self) -> int:
        return self.dynamics.horizon

    @property
    def now(self) -> int:
        return self.history.now

    @cached_property
    def units(self) -> dict[str, float]:
        return dict(zip(self.signals, self.scale.units.tolist(), strict=True))

    def remeasured(self) -> "Instance":
        """With the scale that its present formula and start call for."""
        scale = measure(self.signals, self.dynamics, self.limits, self.formula, self.history.states[0])
        return replace(self, scale=scale)
