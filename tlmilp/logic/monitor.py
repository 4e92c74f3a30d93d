"""The judge of traces and plans. It reads the formula as written and shares no code with the compiler.

Each subformula becomes a 2 x steps array. Row 0 is its robustness. Row 1 is minus its completion step, or -inf where
it is false, so the verdict is Boolean and never read off the robustness. Conjunction is `min` on both rows.
"""

import math
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from tlmilp.logic import formula as f
from tlmilp.logic import windows
from tlmilp.logic.names import STEP
from tlmilp.tolerances import CLOSED, RECORDED, RESIDUE, ROUNDING

# Given signal names, weights (1 or steps, rows, names) and whether inputs are those of the step before, how far each
# weighted sum may rise above its value in the trace: (rows, steps).
WorstRise = Callable[[tuple[str, ...], np.ndarray, bool], np.ndarray]


class Judgement(NamedTuple):
    satisfied: bool
    robustness: float
    completion_step: int | None


class Monitor:
    """Evaluates bound formulas on signals of equal length.

    Signals may have leading axes, one entry a run. `inputs` names those that are held between samples. With
    `known_through`, later atoms count as true in either polarity, so only what is already lost comes out false.
    G and R nodes in `distrusted` fail where the end of the trace cuts their window short. `units` say
    how far each signal moves, which sets its tolerance; without them that is read off the trace.
    """

    def __init__(
        self,
        signals: Mapping[str, np.ndarray],
        length: int,
        *,
        inputs: Collection[str] = (),
        units: Mapping[str, float] | None = None,
        worst_rise: WorstRise | None = None,
        known_through: int | None = None,
        distrusted: Collection[f.Formula] = (),
    ) -> None:
        self.steps = np.arange(length, dtype=float)
        self.signals = {STEP: self.steps, **signals}
        self._shape = np.broadcast_shapes(*(np.shape(values) for values in self.signals.values()))
        self._inputs = inputs
        self._units = units
        self._recorded = signals
        self._worst_rise = worst_rise
        self.finest_unit = math.inf  # of the comparisons judged so far, if there are units
        self._known_through = known_through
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
                return reduce(both, [self._ordered(*link, positive, swept) for link in _links(formula)])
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
                return both.reduce(self._atoms(names, sign * normals, sign * offsets, not positive, swept))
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
        raise TypeError(f"cannot evaluate unbound {formula!r}")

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

    def _ordered(self, small: f.Side, large: f.Side, strict: bool, positive: bool, swept: bool) -> np.ndarray:
        """`small <= large`, or its negation, with |a| read as max(a, -a)."""
        if not positive:
            small, large, strict = large, small, not strict
        less, more = dict(small.terms), dict(large.terms)
        names = tuple(less | more)
        small_signs, large_signs = ((1, -1) if side.absolute else (1,) for side in (small, large))
        signs = [(s, t) for t in large_signs for s in small_signs]
        weights = np.array([[[s * less.get(n, 0.0) - t * more.get(n, 0.0) for n in names] for s, t in signs]])
        bounds = np.array([[t * large.constant - s * small.constant for s, t in signs]])
        atoms = self._atoms(names, weights, bounds, strict, swept)
        if len(signs) == 1:
            return atoms[0]
        return atoms.reshape(len(large_signs), len(small_signs), *atoms.shape[1:]).min(axis=1).max(axis=0)

    def _atoms(
        self, names: tuple[str, ...], weights: np.ndarray, bounds: np.ndarray, strict: bool, swept: bool
    ) -> np.ndarray:
        """The values of each row of `weights @ names <= bounds`: (rows, 2, ..., steps)."""
        margin, holds = self._margins(names, weights, bounds, strict, held=False)
        if swept:
            arriving, still_holds = self._margins(names, weights, bounds, strict, held=True)
            margin[..., :-1] = np.minimum(margin[..., :-1], arriving[..., 1:])
            holds[..., :-1] &= still_holds[..., 1:]
        atoms = np.empty((len(margin), 2, *self._shape))
        atoms[:, 0] = margin
        atoms[:, 1] = np.where(holds, -self.steps, -math.inf)
        return atoms

    def _margins(
        self, names: tuple[str, ...], weights: np.ndarray, bounds: np.ndarray, strict: bool, held: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        by_row = (bounds.shape[1], *[1] * (len(self._shape) - 1), -1)
        margin = np.empty((bounds.shape[1], *self._shape))
        margin[:] = bounds.T.reshape(by_row)
        magnitude = np.where(np.isinf(margin), 0.0, np.abs(margin))
        for index, name in enumerate(names):
            signal = self.signals[name]
            if held and name in self._inputs:
                signal = np.concatenate([signal[..., :1], signal[..., :-1]], axis=-1)
            term = weights[..., index].T.reshape(by_row) * signal
            margin -= term
            magnitude += np.abs(term)
        if self._worst_rise:
            margin -= self._worst_rise(names, weights, held)
        if self._known_through is not None:
            undecided_input = not held and any(name in self._inputs for name in names)
            margin[..., self._known_through + (not undecided_input) :] = math.inf
        slack = np.maximum(self._tolerance(names, weights, magnitude, by_row), ROUNDING * magnitude)
        return margin, margin > slack if strict else margin >= -slack

    def _tolerance(
        self, names: tuple[str, ...], weights: np.ndarray, magnitude: np.ndarray, by_row: tuple[int, ...]
    ) -> np.ndarray:
        """How close the two sides of each row must be to count as equal, rounding aside."""
        if self._units is not None:
            unit = (np.abs(weights) * [self._units.get(name, 0.0) for name in names]).max(axis=2, initial=0.0)
            unit[unit == 0] = 1.0
            self.finest_unit = min(self.finest_unit, unit.min())
            return CLOSED * unit.T.reshape(by_row)
        move = np.zeros(1)
        for index, name in enumerate(names):
            if name in self._recorded:
                spread = np.ptp(self._recorded[name], axis=-1, keepdims=True)
                move = move + np.abs(weights[..., index]).T.reshape(by_row) * spread
        # What never moves shows no scale but its size.
        size = np.where(move > 0, move, np.minimum(magnitude, 1.0))
        return np.minimum(CLOSED * size, np.maximum(CLOSED, RECORDED * magnitude)) + RESIDUE


def _links(chain: f.Comparison) -> list[tuple[f.Side, f.Side, bool]]:
    """A chain of comparisons as (smaller, larger, strict) links."""
    links = []
    for index, operator in enumerate(chain.operators):
        left, right = chain.sides[index : index + 2]
        if ">" not in operator:
            links.append((left, right, "=" not in operator))
        if "<" not in operator:
            links.append((right, left, "=" not in operator))
    return links
