"""What a controller must remember of the past when the world or the run departs from the plan."""

from dataclasses import replace

import numpy as np

from tlmilp.judge.verify import narrowing, signals_of
from tlmilp.logic import formula as f
from tlmilp.logic.monitoring.monitor import Monitor
from tlmilp.model.numeric.instance import Instance
from tlmilp.tolerances import STRICT


def monitor_of_the_past(instance: Instance) -> Monitor:
    """Judges what has happened, and gives the future the benefit of the doubt."""
    history = instance.history
    states = np.zeros((instance.horizon + 1, history.states.shape[1]))
    inputs = np.zeros((instance.horizon, history.inputs.shape[1]))
    states[: history.now + 1], inputs[: history.now] = history.states, history.inputs
    known_through = history.now if history.now < instance.horizon else None
    signals = signals_of(instance, states, inputs)

    def margin(names: tuple[str, ...], weights: np.ndarray, held: bool) -> np.ndarray:
        return narrowing(instance, names, weights)

    rise = margin if instance.margin else None
    return Monitor(
        signals, len(states), inputs=instance.inputs, units=instance.units, worst_rise=rise, known_through=known_through
    )


def spliced(old: f.Formula, new: f.Formula, past: Monitor, now: int) -> f.Formula:
    """A proposition that is `new` from now on, and before that whatever `old` was found to be.

    The record is kept clear of the monitor's tolerance, so that a truth cannot be read as a tie.
    """
    if now == 0:
        return new
    inside = np.where(past.holds(old), np.maximum(past.values(old)[0], 0), np.minimum(past.values(old)[0], -STRICT))
    margin = past.values(old, False)[0]
    outside = np.where(past.holds(old, False), np.maximum(margin, STRICT), np.minimum(margin, 0))
    record = f.Bracket(*(f.Region((), np.zeros((1, 1, 0)), offsets[:, None]) for offsets in (inside, -outside)))
    return (f.Before(now) & record) | (~f.Before(now) & new)


def first_open_step(conjunct: f.Formula, past: Monitor) -> int:
    """The step after the last at which a broken G is lost. What it asks from there on can still be met."""
    match conjunct:
        case f.Always(operand, window):
            is_lost = ~past.holds(operand) & (past.steps >= window.low) & (past.steps <= window.high)
            return max(window.low, int(past.steps[is_lost].max(initial=-1)) + 1)
        case f.Not(f.Eventually(operand, window)):
            return first_open_step(f.Always(f.Not(operand), window), past)
        case f.And(operands):
            return max(first_open_step(operand, past) for operand in operands)
    return 0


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
