"""Bounds that nobody declared but every plan obeys."""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_diag, csr_array

from tlmilp.compiler.bounds.reach import HUGE, Boxes, unbounded
from tlmilp.compiler.halfspaces import Halfspaces
from tlmilp.logic.normal_form import BOTTOM, NormalForm, Op
from tlmilp.model.numeric.dynamics import Dynamics
from tlmilp.solvers.guard import run_lp, without_specks
from tlmilp.solvers.interface import Program, Stop
from tlmilp.tolerances import STRICT, TIE

_STEPS_AT_ONCE = 100


def demanded_rows(form: NormalForm, rows: Halfspaces, last: int) -> Halfspaces:
    """The spec's rows, with a finite limit only where a top-level G demands them, up to step `last`."""
    limits = np.full(rows.limits.shape, np.inf)
    for index in form.conjuncts(form.root):
        node = form.nodes[index]
        if node.op is Op.RELEASE and node.operands[0] == BOTTOM:
            for part in form.conjuncts(node.operands[1]):
                atom = form.nodes[part].atom
                if atom >= 0:
                    steps = slice(node.low, int(min(node.high, last)) + 1)
                    limits[atom, steps] = rows.limits[atom, steps]
    return replace(rows, limits=limits)


def bound_inputs(boxes: Boxes, row_sets: list[Halfspaces], dynamics: Dynamics) -> Boxes:
    """Bound each unbounded input by LPs over one step's constraints and the next step's box.

    Every plan meets those, so it lies within the LPs' extremes.
    """
    size = dynamics.A.shape[1]
    low, high = unbounded(boxes.low), unbounded(boxes.high)
    open_ends = [
        (signal, sign)
        for signal in range(size, low.shape[1])
        for sign, ends in ((1, low), (-1, high))
        if np.isinf(ends[:-1, signal]).any()
    ]
    if not open_ends:
        return boxes
    for first in range(0, dynamics.horizon, _STEPS_AT_ONCE):
        steps = range(first, min(first + _STEPS_AT_ONCE, dynamics.horizon))
        program = _one_step_programs(steps, low, high, row_sets, dynamics)
        for signal, sign in open_ends if len(program.row_upper) else ():
            cost = np.zeros((len(steps), low.shape[1]))
            cost[:, signal] = sign
            outcome = run_lp(replace(program, cost=cost.ravel()))
            if outcome.stop is Stop.OPTIMAL and outcome.values is not None:
                found = outcome.values.reshape(cost.shape)[:, signal]
                (low if sign > 0 else high)[steps, signal] = found - sign * STRICT * (1 + np.abs(found))
    return boxes.within(np.clip(low, -HUGE, HUGE), np.clip(high, -HUGE, HUGE))


def _one_step_programs(
    steps: range, low: np.ndarray, high: np.ndarray, row_sets: list[Halfspaces], dynamics: Dynamics
) -> Program:
    """Side by side, for each step: its rows, and the box that the next state must land in."""
    size, blocks, limits = dynamics.A.shape[1], [], []
    for step in steps:
        transition, drift = dynamics.transition[step % len(dynamics.transition)], dynamics.drift[step]
        normals = [transition, -transition, *(rows.normals[:, step % rows.normals.shape[1]] for rows in row_sets)]
        ends = [high[step + 1, :size] - drift, drift - low[step + 1, :size], *(r.limits[:, step] for r in row_sets)]
        finite = np.isfinite(np.concatenate(ends))
        blocks.append(csr_array(np.vstack(normals)[finite]))
        limits.append(np.concatenate(ends)[finite] + TIE)
    upper, nothing = np.concatenate(limits), np.zeros(low[steps].size)
    matrix, lower = csr_array(block_diag(blocks)), np.minimum(low, high)[steps].ravel()
    exact = Program(nothing, matrix, np.full(len(upper), -np.inf), upper, lower, high[steps].ravel(), nothing > 0)
    return without_specks(exact)[1]
