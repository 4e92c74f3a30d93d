"""The judge of traces and plans. It reads the formula as written and shares no code with the compiler.

Each subformula becomes a 2 x steps array. Row 0 is its robustness. Row 1 is minus its completion step, or -inf where
it is false, so the verdict is Boolean and never read off the robustness. Conjunction is `min` on both rows.
"""

import math
from collections.abc import Collection, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from tlmilp.logic import formula as f
from tlmilp.logic.monitoring import windows
from tlmilp.logic.monitoring.atoms import Atoms, WorstRise


class Judgement(NamedTuple):
    satisfied: bool
    robustness: float
    completion_step: int | None


class Monitor:
    """Evaluates bound formulas on signals of equal length.

    Signals may have leading axes, one entry a run. `inputs` names those that are held between samples. With
    `known_through`, later atoms count as true in either polarity, so only what is already lost comes out false.
    G and R nodes in `distrusted` fail where the end of the trace cuts their window short. `units` say
    how far each signal moves, which sets its tolerance; without them that is read off the trace. The samples
    start at `first_step`.
    """

    def __init__(
        self,
        signals: Mapping[str, np.ndarray],
        length: int,
        *,
        first_step: int = 0,
        inputs: Collection[str] = (),
        units: Mapping[str, float] | None = None,
        worst_rise: WorstRise | None = None,
        known_through: int | None = None,
        distrusted: Collection[f.Formula] = (),
    ) -> None:
        self.atoms = Atoms(signals, length, first_step, inputs, units, worst_rise, known_through)
        self.steps, self.signals, self._shape = self.atoms.steps, self.atoms.signals, self.atoms.shape
        self.length = length  # the samples that are steps of the run
        self._distrusted = {id(node) for node in distrusted}
        self._values: dict[tuple[int, bool, bool], tuple[f.Formula, np.ndarray]] = {}

    def judge(self, formula: f.Formula) -> Judgement:
        robustness, minus_completion = self.values(formula)[:, 0]
        satisfied = bool(minus_completion > -math.inf)
        return Judgement(satisfied, float(robustness) + 0.0, int(-minus_completion) if satisfied else None)

    def holds(self, formula: f.Formula, positive: bool = True) -> np.ndarray:
        return self.values(formula, positive)[1] > -math.inf

    def values(self, formula: f.Formula, positive: bool = True, swept: bool = False) -> np.ndarray:
        key = (id(formula), positive, swept)
        if key not in self._values:
            # Keeping the node stops its id from being reused.
            self._values[key] = formula, self._evaluate(formula, positive, swept)
        return self._values[key][1]

    def assume(self, formula: f.Formula, positive: bool, robustness: np.ndarray, holds: np.ndarray) -> None:
        """Take a subformula's values as given."""
        self._values[id(formula), positive, False] = formula, self._pair(robustness, holds)

    def _pair(self, robustness: np.ndarray | float, holds: np.ndarray | bool) -> np.ndarray:
        pair = np.empty((2, *self._shape))
        pair[0] = robustness
        pair[1] = np.where(holds, -self.steps, -math.inf)
        return pair

    def _boolean(self, holds: np.ndarray | bool) -> np.ndarray:
        return self._pair(np.where(holds, math.inf, -math.inf), holds)

    def _evaluate(self, formula: f.Formula, positive: bool, swept: bool) -> np.ndarray:
        values = self.values
        both, either = (np.minimum, np.maximum) if positive else (np.maximum, np.minimum)
        match formula:
            case f.Comparison():
                return reduce(both, [self.atoms.at_most(*link, swept) for link in _links(formula, positive)])
            case f.Junction(operands):
                if not operands:
                    return self._boolean(formula.neutral == positive)
                return reduce(both if formula.neutral else either, [values(o, positive, swept) for o in operands])
            case f.Named(operand):
                return values(operand, positive, swept)
            case f.Not(operand):
                return values(operand, not positive, swept)
            case f.Truth(value):
                return self._boolean(value == positive)
            case f.Before(step):
                return self._boolean((self.steps < step) == positive)
            case f.Region(names, normals, offsets):
                if offsets.shape[1] == 0:
                    return self._boolean(positive)
                sign = 1 if positive else -1
                normals, offsets = (self.atoms.shown(stack) for stack in (normals, offsets))
                return both.reduce(self.atoms.rows(names, sign * normals, sign * offsets, not positive, swept))
            case f.Flag(name):
                return self._boolean((self.signals[name] != 0) == positive)
            case f.Swept(operand):
                return values(operand, positive, True)
            case f.Bracket(inner, outer):
                return values(inner if positive else outer, positive, swept)
            case f.Implies(left, right):
                return either(values(left, not positive, swept), values(right, positive, swept))
            case f.Iff(left, right):
                return np.maximum(
                    np.minimum(values(left, True, swept), values(right, positive, swept)),
                    np.minimum(values(left, False, swept), values(right, not positive, swept)),
                )
            case f.Next(operand) | f.WeakNext(operand):
                result = windows.shifted(values(operand, positive), 1, -math.inf)
                result[..., -1] = self._boolean(isinstance(formula, f.WeakNext) == positive)[..., -1]
                return result
            case f.Eventually(operand, window) | f.Always(operand, window):
                if isinstance(formula, f.Eventually) == positive:
                    return windows.eventually(values(operand, positive), window.low, window.high)
                return self._release(formula, None, values(operand, positive), window)
            case f.Until(left, right, window) | f.Release(left, right, window):
                if isinstance(formula, f.Until) == positive:
                    return windows.until(values(left, positive), values(right, positive), window.low, window.high)
                return self._release(formula, values(left, positive), values(right, positive), window)
            case f.WeakUntil(left, right):
                releaser = values(right, positive)
                kept = either(values(left, positive), releaser)
                if positive:
                    return self._release(formula, releaser, kept, f.Window())
                return windows.until(releaser, kept, 0, math.inf)
            case f.Previous() | f.Once() | f.Historically() | f.Since():
                result = self._looking_back(formula, positive)[..., ::-1]
                return np.stack([result[0], np.minimum(result[1], -self.steps)])  # its own step counts too
        raise TypeError(f"cannot evaluate unbound {formula!r}")

    def _looking_back(self, formula: f.Formula, positive: bool) -> np.ndarray:
        """With time reversed, each past operator is one that looks ahead."""
        operands = [self.values(operand, positive)[..., ::-1] for operand in formula.children]
        if isinstance(formula, f.Previous):
            return windows.shifted(operands[0], 1, -math.inf if positive else math.inf)
        window = getattr(formula, "window", f.UNBOUNDED)
        if isinstance(formula, f.Since):
            return (windows.until if positive else windows.release)(operands[0], operands[1], window.low, window.high)
        is_once = isinstance(formula, f.Once) == positive
        return (windows.eventually if is_once else windows.always)(operands[0], window.low, window.high)

    def _release(self, node: f.Formula, left: np.ndarray | None, right: np.ndarray, window: f.Window) -> np.ndarray:
        low, high, last = window.low, window.high, len(self.steps) - 1
        result = windows.always(right, low, high) if left is None else windows.release(left, right, low, high)
        if id(node) in self._distrusted:
            released = -math.inf if left is None else windows.eventually(left, 0, math.inf)
            result = np.where(self.steps + high > last, np.minimum(result, released), result)
        if high >= last:  # a standing obligation counts only where it starts
            return self._pair(result[0], result[1] > -math.inf)
        result[1] = np.minimum(result[1], -self.steps)
        return result


def _links(chain: f.Comparison, positive: bool) -> list[tuple[f.Side, f.Side, bool]]:
    """A chain of comparisons as (smaller, larger, strict) links, or the negation of each."""
    links = []
    for index, operator in enumerate(chain.operators):
        left, right = chain.sides[index : index + 2]
        if ">" not in operator:
            links.append((left, right, "=" not in operator))
        if "<" not in operator:
            links.append((right, left, "=" not in operator))
    return links if positive else [(large, small, not strict) for small, large, strict in links]
