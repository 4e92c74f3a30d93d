"""Why a formula is false on a trace: which subformula, at which steps, with which values."""

import math
from dataclasses import dataclass

import numpy as np

from tlmilp.errors import listing
from tlmilp.logic import formula as f
from tlmilp.logic.monitoring.monitor import Monitor
from tlmilp.logic.walking import conjuncts, own_words, signals_in

_MOST_CONJUNCTS = 20


@dataclass(frozen=True)
class Violation:
    """`subformula` of the top-level `conjunct` fails at `steps`; `values` are its signals at `step`, one of them.

    If that is only the worst of several breaches of a G or R, `breaches` has the steps at which they all begin.
    """

    conjunct: str
    subformula: str
    steps: tuple[int, ...]
    step: int
    values: dict[str, float]
    breaches: tuple[int, ...] = ()

    def __str__(self) -> str:
        lead = self.conjunct + (f" is broken at {steps_text(self.breaches)}" if self.breaches else "")
        if not self.steps:
            return f"{lead}: the trace ends before {self.subformula} can hold, counting from step {self.step}"
        values = ", ".join(f"{name} = {value:.10g}" for name, value in self.values.items())
        detail = f" (at step {self.step}: {values})" if values else ""
        return f"{lead}: {self.subformula} fails at {steps_text(self.steps)}{detail}"


def steps_text(steps: tuple[int, ...] | np.ndarray) -> str:
    runs = np.split(np.asarray(steps), np.flatnonzero(np.diff(steps) > 1) + 1)
    parts = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ("step " if len(steps) == 1 else "steps ") + listing(parts, 6)


def violations(monitor: Monitor, formula: f.Formula) -> tuple[Violation, ...]:
    failed = [part for part in conjuncts(formula) if not monitor.holds(part)[0]]
    return tuple(_trace_back(monitor, part) for part in failed[:_MOST_CONJUNCTS])


def _trace_back(monitor: Monitor, conjunct: f.Formula) -> Violation:
    node, positive, steps, step = conjunct, True, np.array([0]), 0
    breaches: np.ndarray | None = None
    while len(steps) and (node.is_temporal or isinstance(node, f.Not) or (isinstance(node, f.And) and positive)):
        node, positive, window, needs_all = _culprit(monitor, node, positive, step)
        values = monitor.values(node, positive)
        candidates = steps if window is None else window
        steps = candidates[values[1, candidates] == -math.inf]
        if window is not None and len(steps):
            # Of an obligation show the worst breach; of a goal, the nearest miss.
            step = int(steps[np.argmin(values[0, steps]) if needs_all else np.argmax(values[0, steps])])
            breaches = steps if breaches is None and needs_all else breaches
    return Violation(
        own_words(conjunct),
        (own_words(node) if positive else str(f.Not(node))) + " between samples" * isinstance(node, f.Swept),
        tuple(steps.tolist()),
        step,
        {name: float(monitor.signals[name][step]) for name in signals_in(node)},
        () if breaches is None or np.array_equal(breaches, steps) else tuple(breaches.tolist()),
    )


def _culprit(
    monitor: Monitor, node: f.Formula, positive: bool, step: int
) -> tuple[f.Formula, bool, np.ndarray | None, bool]:
    """The operand to follow, its polarity, the steps it was needed at, and whether it was needed at all of them."""
    length = monitor.length
    window = getattr(node, "window", f.Window())
    covered = np.arange(min(step + window.low, length), int(min(step + window.high + 1, length)))
    behind = np.arange(int(max(step - window.high, 0)), max(step - window.low + 1, 0))
    match node:
        case f.Previous(operand):
            return operand, positive, behind[-2:-1], True
        case f.Once(operand) | f.Historically(operand):
            return operand, positive, behind, isinstance(node, f.Historically) == positive
        case f.Since(left, right):
            origins = behind[monitor.holds(right)[behind]]
            if positive and len(origins):
                return left, True, np.arange(origins[-1] + 1, step + 1), True
            return right, positive, behind, not positive
        case f.Not(operand):
            return operand, not positive, None, True
        case f.Next(operand) | f.WeakNext(operand):
            return operand, positive, covered[1:2], True
        case f.Eventually(operand) | f.Always(operand):
            return operand, positive, covered, isinstance(node, f.Always) == positive
        case f.Until(left, right) | f.Release(left, right) | f.WeakUntil(left, right):
            if isinstance(node, f.Release) == positive:
                releases = step + np.flatnonzero(monitor.holds(left, positive)[step:])
                return right, positive, covered[covered <= releases[0]] if len(releases) else covered, True
            arrivals = covered[monitor.holds(right, positive)[covered]]
            if len(arrivals) == 0 and not isinstance(node, f.WeakUntil):
                return right, positive, covered, False
            return left, positive, np.arange(step, arrivals[0] if len(arrivals) else length), True
        case f.Implies(left, right):
            options = [(right, positive)] if positive else [(left, True), (right, False)]
        case f.Iff(left, right):
            options = [(right, bool(monitor.holds(left)[step]) == positive), (left, True)]
        case _:
            options = [(child, positive) for child in node.children]
    failing = [option for option in options if not monitor.holds(*option)[step]]
    if isinstance(node, f.Junction) and node.neutral != positive:
        failing.sort(key=lambda option: -monitor.values(*option)[0, step])
    return *failing[0], None, True
