"""Everything about a problem that does not depend on the deadline or margin being tried."""

from dataclasses import dataclass, replace

import numpy as np

from tlmilp.compiler.bounds.implied import bound_inputs, demanded_rows
from tlmilp.compiler.bounds.reach import HUGE, Boxes, input_reach, open_boxes, propagate
from tlmilp.compiler.halfspaces import Halfspaces, hard_halfspaces, spec_halfspaces
from tlmilp.compiler.tighten import tightening
from tlmilp.compiler.units import row_units, signal_units
from tlmilp.logic.normal_form import NormalForm, normal_form
from tlmilp.model.problem import Problem

STRICT_MARGIN = 1e-5


@dataclass(frozen=True)
class Tables:
    problem: Problem
    form: NormalForm
    rows: Halfspaces  # the spec's half-spaces, tightened
    arrivals: dict[int, int]  # for each swept atom, the row that ends its segment
    hard: Halfspaces  # bounds and constraints, tightened
    boxes: Boxes
    least: np.ndarray  # the range of each spec row's left side, (rows, steps)
    most: np.ndarray
    origin: np.ndarray  # a typical value and a typical change of each signal
    units: np.ndarray
    row_units: np.ndarray
    strictness: np.ndarray  # the margin that keeps a strict row strict, (rows, steps)
    rounding: np.ndarray  # differences below this are noise, (rows, steps)

    @property
    def steps(self) -> int:
        return self.problem.horizon + 1

    def limits_at(self, margin: float) -> np.ndarray:
        """The limits under which each row holds with at least `margin` to spare."""
        return self.rows.limits - np.maximum(margin, self.strictness)

    def within(self, boxes: Boxes) -> "Tables":
        """The same problem, for runs that stay in narrower boxes."""
        least, most = boxes.ranges(self.rows)
        return replace(self, boxes=boxes, least=np.maximum(self.least, least), most=np.minimum(self.most, most))


def tabulate(problem: Problem) -> Tables:
    dynamics, history = problem._dynamics, problem._history
    form = normal_form(problem._formula)
    written, arrivals = spec_halfspaces(form, problem)
    rows = replace(written, limits=written.limits + problem._relaxation - tightening(written, dynamics, history.now))
    hard = hard_halfspaces(problem)
    hard = replace(hard, limits=hard.limits - tightening(hard, dynamics, history.now))

    demanded = demanded_rows(form, rows, history.now)
    boxes = propagate(open_boxes(dynamics, history).absorb(hard).absorb(demanded), dynamics, history.now)
    if not boxes.is_empty and (bounded := bound_inputs(boxes, [hard, demanded], dynamics, history.now)) is not boxes:
        boxes = propagate(bounded, dynamics, history.now)
    boxes, least, most = _ranges(problem, rows, boxes)

    size = len(problem.system.states)
    origin = np.concatenate([problem.system.start, np.clip(0, boxes.low[0, size:], boxes.high[0, size:])])
    units = signal_units(written, boxes, dynamics, origin)
    scales = row_units(rows, units)
    strictness, rounding = _tolerances(written, boxes, least, most, origin, scales)
    return Tables(problem, form, rows, arrivals, hard, boxes, least, most, origin, units, scales, strictness, rounding)


def _ranges(problem: Problem, rows: Halfspaces, boxes: Boxes) -> tuple[Boxes, np.ndarray, np.ndarray]:
    dynamics, history, size = problem._dynamics, problem._history, rows.states
    if (dynamics.A >= 0).all() or boxes.is_empty:  # without negative entries, boxes hardly swell
        return boxes, *boxes.ranges(rows)
    low, high = np.full(boxes.low.shape, -HUGE), np.full(boxes.low.shape, HUGE)
    low[:, :size], high[:, :size] = (ends.T for ends in input_reach(np.eye(size)[:, None], boxes, dynamics, history))
    boxes = propagate(boxes.within(low, high), dynamics, history.now)
    least, most = boxes.ranges(rows)
    tilted = (np.count_nonzero(rows.normals, axis=2) > 1).any(axis=1) & ~rows.normals[..., size:].any(axis=(1, 2))
    if tilted.any() and rows.normals.shape[1] == 1:
        lowest, highest = input_reach(rows.normals[tilted, :, :size], boxes, dynamics, history)
        least[tilted], most[tilted] = np.maximum(least[tilted], lowest), np.minimum(most[tilted], highest)
    return boxes, least, most


def _tolerances(
    rows: Halfspaces, boxes: Boxes, least: np.ndarray, most: np.ndarray, origin: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Margins on the safe side of the monitor's notion of equality."""
    sizes = replace(rows, normals=np.abs(rows.normals))
    bound = np.where(np.isfinite(rows.limits), np.abs(rows.limits), 0.0)
    typical = bound + sizes.normals @ np.abs(origin)
    largest = (bound + sizes.values(np.maximum(np.abs(boxes.low), np.abs(boxes.high)))).max(axis=1, keepdims=True)
    least_strict = np.maximum(2e-6 * np.minimum(1.0, largest), 1e-8 * typical) + 2e-13
    # What no input can change needs no room for solver error.
    fixed = least >= most
    strictness = np.where(fixed, least_strict, np.maximum(least_strict, STRICT_MARGIN * scales[:, None]))
    rounding = 1e-10 * (typical + np.minimum(scales[:, None], largest))
    rounding = np.where(fixed & ~rows.strict[:, None], np.maximum(rounding, 5e-7 * np.minimum(1.0, bound)), rounding)
    # Noise must not swallow the margin that keeps a row strict.
    return strictness * rows.strict[:, None], np.where(
        rows.strict[:, None], np.minimum(rounding, strictness / 4), rounding
    )
