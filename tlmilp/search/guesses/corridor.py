"""Look for a plan close to a given run. Inside a narrow corridor most half-spaces fold away, so the MILP is small.

Finding nothing there proves nothing.
"""

import numpy as np

from tlmilp.compiler.bounds.reach import HUGE, Boxes, propagate
from tlmilp.compiler.graph import FALSE
from tlmilp.compiler.pipeline import encode
from tlmilp.compiler.tables import Tables
from tlmilp.compiler.unroll import Target, unroll
from tlmilp.judge.verify import Plan
from tlmilp.search.repair import plan_near
from tlmilp.search.state import Search

_MOST_NODES = 100
_ROOM = 0.3  # of the longest move in one step


def _corridor(tables: Tables, run: np.ndarray) -> Boxes:
    """The states that the spec reads may be a step early or late, and a little to the side."""
    size, now = tables.rows.states, tables.now
    read = np.flatnonzero(tables.rows.normals[..., :size].any(axis=(0, 1)))
    path = run[:, read]
    window = path[np.clip(np.arange(len(run))[:, None] + [-1, 0, 1], 0, len(run) - 1)]
    room = _ROOM * np.maximum(np.abs(np.diff(path, axis=0)).max(axis=0), 0.5)
    high = np.full(tables.boxes.high.shape, HUGE)
    low = -high
    low[: len(run), read], high[: len(run), read] = window.min(axis=1) - room, window.max(axis=1) + room
    return propagate(tables.boxes.within(low, high), tables.dynamics, now)


def plan_in_corridor(search: Search, run: np.ndarray, target: Target) -> Plan | None:
    tables = search.tables.within(_corridor(search.tables, run[: search.tables.steps]))
    graph = unroll(tables, search.ceilings, target)
    if graph.root == FALSE:
        return None
    frame = encode(tables, target, graph, "implication").frame
    values = search.engine.run(frame.builder.finish(), nodes=_MOST_NODES).values
    return None if values is None else plan_near(search, frame.run_in(values), target)
