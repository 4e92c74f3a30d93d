"""What a controller must remember of the past when the world or the run departs from the plan."""

from dataclasses import replace

import numpy as np

from tlmilp.judge.verify import signals_of
from tlmilp.logic import formula as f
from tlmilp.logic.monitor import Monitor
from tlmilp.model.dynamics import History
from tlmilp.model.problem import Problem

# Clear of the monitor's tolerance, so that a recorded truth cannot be read as a tie.
_DECISIVE = 1e-5


def monitor_of_the_past(problem: Problem, history: History) -> Monitor:
    """Judges what has happened, and gives the future the benefit of the doubt."""
    states = np.zeros((problem.horizon + 1, history.states.shape[1]))
    inputs = np.zeros((problem.horizon, history.inputs.shape[1]))
    states[: history.now + 1], inputs[: history.now] = history.states, history.inputs
    known_through = history.now if history.now < problem.horizon else None
    signals = signals_of(problem, states, inputs)
    return Monitor(signals, len(states), inputs=problem.system.inputs, known_through=known_through)


def spliced(old: f.Formula, new: f.Formula, past: Monitor, now: int) -> f.Formula:
    """A proposition that is `new` from now on, and before that whatever `old` was found to be."""
    if now == 0:
        return new
    inside = np.where(past.holds(old), np.maximum(past.values(old)[0], 0), np.minimum(past.values(old)[0], -_DECISIVE))
    margin = past.values(old, False)[0]
    outside = np.where(past.holds(old, False), np.maximum(margin, _DECISIVE), np.minimum(margin, 0))
    record = f.Bracket(*(f.Region((), np.zeros((1, 1, 0)), offsets[:, None]) for offsets in (inside, -outside)))
    return (f.Before(now) & record) | (~f.Before(now) & new)


def resumed(conjunct: f.Formula, step: int) -> f.Formula:
    """What is still owed of a broken conjunct: a G goes on from `step`, and anything else is given up."""
    match conjunct:
        case f.Always(_, window) if step <= window.high:
            return replace(conjunct, window=f.Window(max(window.low, step), window.high))
        case f.Not(f.Eventually(operand, window)):
            return resumed(f.Always(f.Not(operand), window), step)
        case f.And(operands):
            return f.And(tuple(resumed(operand, step) for operand in operands))
    return f.Truth(True)
