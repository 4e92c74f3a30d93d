"""The judge of runs that never end. It shares the comparisons with the monitor, and nothing with the compiler.

A subformula's values are kept up to where they begin to repeat, and for one lap more. Before each operator they are
written out far enough that the end of the array cannot matter.
"""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from tlmilp.logic import formula as f
from tlmilp.logic.monitoring.monitor import Monitor
from tlmilp.logic.monitoring.windows import Steps


class EndlessMonitor(Monitor):
    """The last sample stands for that of step `loop_start`, and the steps between them repeat for ever.

    With no `loop_start` the run goes on in some way not yet known, and whatever lies past its end counts as met.
    A step past the last sample counts as that sample's towards the completion step.
    """

    def __init__(self, signals: Mapping[str, np.ndarray], length: int, loop_start: int | None, **options: Any) -> None:
        super().__init__(signals, length, known_through=length - 1 if loop_start is None else None, **options)
        self._last, self._loop_start = length - 1, loop_start
        self._lap = 1 if loop_start is None else self._last - loop_start
        self.length = length - (loop_start is not None)

    def _run_of(self, formula: f.Formula, positive: bool) -> np.ndarray:
        values = self.values(formula, positive)
        if formula.is_temporal:
            return values
        if self._loop_start is None:
            lap = np.full_like(values[..., :1], math.inf)
        else:
            values, lap = values[..., :-1], values[..., self._loop_start : -1].copy()
        lap[1] = np.minimum(lap[1], -self._last)
        return np.concatenate([values, lap], axis=-1)

    def _written_out(self, values: np.ndarray, length: int) -> np.ndarray:
        more = values.shape[-1] - self._lap + np.arange(max(length - values.shape[-1], 0)) % self._lap
        return np.concatenate([values, values[..., more]], axis=-1)

    def _together(self, *operands: tuple[f.Formula, bool]) -> list[np.ndarray]:
        runs = [self._run_of(*operand) for operand in operands]
        return [self._written_out(run, max(one.shape[-1] for one in runs)) for run in runs]

    def _evaluate(self, formula: f.Formula, positive: bool, swept: bool) -> np.ndarray:
        if not formula.is_temporal:
            return super()._evaluate(formula, positive, swept)
        both, either = (np.minimum, np.maximum) if positive else (np.maximum, np.minimum)
        match formula:
            case f.Not(operand):
                return self._run_of(operand, not positive)
            case f.Implies(left, right):
                return either(*self._together((left, not positive), (right, positive)))
            case f.Iff(left, right):
                runs = self._together((left, True), (right, positive), (left, False), (right, not positive))
                return np.maximum(np.minimum(*runs[:2]), np.minimum(*runs[2:]))
        runs = self._together(*((operand, positive) for operand in formula.children))
        if isinstance(formula, f.Junction):
            return reduce(both if formula.neutral else either, runs)
        if isinstance(formula, f.Next | f.WeakNext):
            return self._written_out(runs[0], runs[0].shape[-1] + 1)[..., 1:]
        if isinstance(formula, f.WeakUntil):
            runs = [runs[1], either(*runs)]
        is_until = isinstance(formula, f.Eventually | f.Until | f.Once | f.Since | f.Previous) == positive
        window = f.Window(1, 1) if isinstance(formula, f.Previous) else getattr(formula, "window", f.UNBOUNDED)
        result = (self._looked_back if isinstance(formula, f.PAST) else self._looked_ahead)(runs, window, is_until)
        own_step = -np.minimum(np.arange(result.shape[-1]), self._last)
        is_standing = not is_until and window.high == math.inf and not isinstance(formula, f.PAST)
        result[1] = np.where(is_standing & (result[1] > -math.inf), own_step, np.minimum(result[1], own_step))
        return result

    def _looked_ahead(self, runs: list[np.ndarray], window: f.Window, is_until: bool) -> np.ndarray:
        """A window that opens laps later sees the same, and so does one that stays open longer."""
        length = runs[0].shape[-1]
        low = window.low - max(window.low - length, 0) // self._lap * self._lap
        high = low + int(min(window.high - window.low, length))
        return _operator([self._written_out(run, length + high) for run in runs], low, high, is_until)[..., :length]

    def _looked_back(self, runs: list[np.ndarray], window: f.Window, is_until: bool) -> np.ndarray:
        length = runs[0].shape[-1] + int(window.low + self._lap if window.high == math.inf else window.high)
        backwards = [self._written_out(run, length)[..., ::-1] for run in runs]
        return _operator(backwards, window.low, window.high, is_until)[..., ::-1]


def _operator(runs: list[np.ndarray], low: int, high: float, is_until: bool) -> np.ndarray:
    window = Steps(low, high, runs[0].shape[-1])
    if len(runs) == 1:
        return (window.eventually if is_until else window.always)(runs[0]).copy()
    return (window.until if is_until else window.release)(*runs).copy()
