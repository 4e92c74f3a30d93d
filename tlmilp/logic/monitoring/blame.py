"""Why a formula is false on a trace: which subformula, at which steps, with which values."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tlmilp.logic import formula as f
from tlmilp.logic.monitoring.monitor import Monitor
from tlmilp.logic.monitoring.stamps import Stamps
from tlmilp.logic.walking import conjuncts, own_words, signals_in

_MOST_CONJUNCTS = 20
_MOST_TIMES = 1000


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
    _stamps: Stamps | None = field(default=None, repr=False, compare=False)

    @property
    def time(self) -> float | str | None:
        """That of `step`, as the trace writes it."""
        return self._stamps.at(self.step) if self._stamps else None

    @property
    def times(self) -> list[tuple[float | str, float | str]]:
        """Where each of the first thousand stretches of `steps` begins and ends."""
        stamps, stretches = self._stamps, _stretches(self.steps)[:_MOST_TIMES].tolist()
        return [(stamps.at(first), stamps.at(last)) for first, last in stretches] if stamps else []

    def to_dict(self) -> dict[str, Any]:
        own = {"conjunct": self.conjunct, "subformula": self.subformula, "steps": list(self.steps), "step": self.step}
        own |= {"values": self.values, "breaches": list(self.breaches)}
        return own | ({"time": self.time, "times": list(map(list, self.times))} if self._stamps else {})

    def __str__(self) -> str:
        stamps = self._stamps
        lead = self.conjunct + (f" is broken at {steps_text(self.breaches, stamps)}" if self.breaches else "")
        when = stamps.text(self.step) if stamps else f"step {self.step}"
        if not self.steps:
            cause = "the trace ends, or skips the window," if stamps and not stamps.period else "the trace ends"
            return f"{lead}: {cause} before {self.subformula} can hold, counting from {when}"
        values = ", ".join(f"{name} = {value:.10g}" for name, value in self.values.items())
        detail = f" (at {when}: {values})" if values else ""
        return f"{lead}: {self.subformula} fails at {steps_text(self.steps, stamps)}{detail}"


def _stretches(steps: tuple[int, ...] | np.ndarray) -> np.ndarray:
    """The first and the last of each run of consecutive steps."""
    every = np.asarray(steps, dtype=int)
    is_apart = np.diff(every, prepend=-2, append=every[-1:] + 2) > 1
    return np.column_stack([every[is_apart[:-1]], every[is_apart[1:]]]) if len(every) else np.zeros((0, 2), dtype=int)


def steps_text(steps: tuple[int, ...] | np.ndarray, stamps: Stamps | None = None) -> str:
    stretches, most = _stretches(steps), 3 if stamps else 6
    shown, more = stretches[:most].tolist(), f" and {len(stretches) - most} more" * (len(stretches) > most)
    text = ("step " if len(steps) == 1 else "steps ") + ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in shown)
    if stamps is None:
        return text + more
    return (
        ", ".join(stamps.text(a) if a == b else f"{stamps.text(a)} to {stamps.text(b)}" for a, b in shown)
        + f" ({text}){more}"
    )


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
        monitor.stamps,
    )


def _culprit(
    monitor: Monitor, node: f.Formula, positive: bool, step: int
) -> tuple[f.Formula, bool, np.ndarray | None, bool]:
    """The operand to follow, its polarity, the steps it was needed at, and whether it was needed at all of them."""
    length = monitor.length
    window = getattr(node, "window", f.Window())
    covered = behind = np.zeros(0, dtype=int)
    if isinstance(node, f.PAST):
        behind = (len(monitor.steps) - 1 - monitor.sliding(window, True).covered(len(monitor.steps) - 1 - step))[::-1]
    elif not isinstance(node, f.Junction | f.Not | f.Implies | f.Iff):
        covered = (covered := monitor.sliding(window).covered(step))[covered < length]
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
