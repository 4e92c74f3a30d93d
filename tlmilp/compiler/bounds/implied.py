"""Bounds that nobody declared but every plan obeys."""

from dataclasses import replace

import numpy as np

from tlmilp.compiler.bounds.reach import HUGE, Boxes, unbounded
from tlmilp.compiler.halfspaces import Halfspaces
from tlmilp.logic.normal_form import BOTTOM, NormalForm, Op
from tlmilp.model.dynamics import Dynamics


def demanded_rows(form: NormalForm, rows: Halfspaces, now: int) -> Halfspaces:
    """The spec's rows, with a finite limit only where a top-level G demands them after `now`."""
    limits = np.full(rows.limits.shape, np.inf)
    last = rows.limits.shape[1] - 1
    for index in form.conjuncts(form.root):
        node = form.nodes[index]
        if node.op is Op.RELEASE and node.operands[0] == BOTTOM:
            for part in form.conjuncts(node.operands[1]):
                atom = form.nodes[part].atom
                if atom >= 0:
                    steps = slice(node.low, int(min(node.high, last)) + 1)
                    limits[atom, steps] = rows.limits[atom, steps]
    on_inputs_only = ~rows.normals[..., : rows.states].any(axis=(1, 2))
    limits[:, :now] = np.inf
    limits[~on_inputs_only, now] = np.inf
    return replace(rows, limits=limits)


def bound_inputs(boxes: Boxes, row_sets: list[Halfspaces], dynamics: Dynamics, now: int) -> Boxes:
    """Bound each unbounded input by LPs over one step's constraints and the next step's box."""
    size, steps = dynamics.A.shape[1], range(now, dynamics.horizon)
    low, high = unbounded(boxes.low), unbounded(boxes.high)
    open_ends = [
        (signal, sign)
        for signal in range(size, low.shape[1])
        for sign, ends in ((1, low), (-1, high))
        if np.isinf(ends[now:-1, signal]).any()
    ]
    if not open_ends:
        return boxes
    from scipy.optimize import linprog
    from scipy.sparse import block_diag

    blocks, limits = [], []
    for step in steps:
        transition, drift = dynamics.transition[step], dynamics.drift[step]
        normals = [transition, -transition, *(rows.normals[:, step % rows.normals.shape[1]] for rows in row_sets)]
        ends = [high[step + 1, :size] - drift, drift - low[step + 1, :size], *(r.limits[:, step] for r in row_sets)]
        finite = np.isfinite(np.concatenate(ends))
        blocks.append(np.vstack(normals)[finite])
        limits.append(np.concatenate(ends)[finite])
    matrix, bounds = block_diag(blocks), np.column_stack([low[now:-1].ravel(), high[now:-1].ravel()])
    for signal, sign in open_ends if matrix.shape[0] else ():
        cost = np.zeros(low[now:-1].shape)
        cost[:, signal] = sign
        answer = linprog(cost.ravel(), A_ub=matrix, b_ub=np.concatenate(limits), bounds=bounds)
        if answer.status == 0:
            found = answer.x.reshape(cost.shape)[:, signal]
            # The padding keeps the LP's own tolerance from cutting off a plan.
            (low if sign > 0 else high)[now:-1, signal] = found - sign * 1e-6 * (np.abs(found) + np.abs(found).max())
    return boxes.within(np.clip(low, -HUGE, HUGE), np.clip(high, -HUGE, HUGE))
