"""Cuts from travel time: two goals cannot be visited at steps too close together for the distance between them.

Takes the one-way encoding. Finds groups of branches that exclude each other, each of which puts the states in a box at
one step. For two groups, emits sum(z_i) + sum(z_j) <= 1 over sets of branches that all clash. No plan is cut off.
"""

import heapq
from collections import Counter
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tlmilp.compiler.bounds.moves import cumulative_moves
from tlmilp.compiler.encode.encoded import Encoded
from tlmilp.compiler.frame import Frame
from tlmilp.compiler.graph import Graph
from tlmilp.tolerances import STRICT

_MOST_GROUPS = 12
_MOST_VISITS = 500


class _Visits(NamedTuple):
    columns: np.ndarray
    steps: np.ndarray
    low: np.ndarray  # (visits, states)
    high: np.ndarray


def add_travel_cuts(encoded: Encoded) -> None:
    groups = _exclusive_groups(encoded)
    if len(groups) < 2:
        return
    frame, builder = encoded.frame, encoded.frame.builder
    rise, fall, known = cumulative_moves(frame.tables, frame.boxes, frame.last)
    slack = np.where(known, STRICT, np.inf)
    for first, second in combinations([_boxes(frame, encoded.graph, group) for group in groups], 2):
        forward = (second.steps >= first.steps[:, None])[..., None]
        up, down = (moves[second.steps] - moves[first.steps, None] for moves in (rise, fall))
        too_high = second.low - first.high[:, None] > np.where(forward, up, down) + slack
        too_low = second.high - first.low[:, None] < np.where(forward, down, up) - slack
        clashes = (too_high | too_low).any(axis=2)
        theirs = np.unique(clashes[clashes.any(axis=1)], axis=0).astype(float)
        ours = theirs @ ~clashes.T == 0
        rows = builder.rows(len(theirs), upper=1.0, kind="travel")[:, None]
        builder.put(rows, first.columns, ours.astype(float))
        builder.put(rows, second.columns, theirs)


def _exclusive_groups(encoded: Encoded) -> list[list[tuple[int, int]]]:
    """Lists of (node, column) whose columns sum to at most 1. The goal that follows a goal makes a group of its own."""
    graph = encoded.graph
    groups: list[list[tuple[int, int]]] = []
    starts = [[root] for root in graph.demands if root in encoded.branches]
    while starts and len(groups) < _MOST_GROUPS:
        visits = _follow(encoded, starts.pop())
        if 2 < len(visits) <= _MOST_VISITS and len({_leaves(graph, node)[0] % graph.steps for node, _ in visits}) > 2:
            groups.append(visits)
            whole = [node for node, count in Counter(n for n, _ in visits).items() if count == encoded.parents[node]]
            starts.append([last for node in whole if (last := max(graph.children.get(node, [-1]))) >= graph.first_gate])
    return groups


def _follow(encoded: Encoded, arrivals: list[int]) -> list[tuple[int, int]]:
    """The first branches below `arrivals` that have half-spaces of their own. At most one of them is set.

    Think of the indicators as a flow. At most 1 enters at `arrivals`. A choice splits its flow among its branches, and
    a conjunction passes all of its flow to one part, here its latest. So the branches reached share at most 1, provided
    that no other flow joins on the way. Hence a gate is followed only once every parent has brought this flow to it,
    and never if it has an indicator of its own.
    """
    graph, counts, visits = encoded.graph, Counter(arrivals), []
    waiting = [-gate for gate in counts]
    heapq.heapify(waiting)
    while waiting:
        gate = -heapq.heappop(waiting)  # parents come before their children
        if counts[gate] < encoded.parents[gate] or gate in encoded.independent:
            continue
        onward = [max(graph.children[gate])] if graph.is_and[gate] else []
        for node, column in encoded.branches.get(gate, ()):
            if node not in encoded.independent and _leaves(graph, node):
                visits.append((node, column))
            else:
                onward.append(node)
        for node in onward:
            if node >= graph.first_gate:
                counts[node] += 1
                if counts[node] == 1:
                    heapq.heappush(waiting, -node)
    return visits


def _leaves(graph: Graph, node: int) -> list[int]:
    """The half-spaces that a node demands outright, earliest first."""
    return sorted(
        (n for n in graph.demands_of(node) if n < graph.clock_row * graph.steps), key=lambda n: n % graph.steps
    )


def _boxes(frame: Frame, graph: Graph, visits: list[tuple[int, int]]) -> _Visits:
    rows, leaves = frame.tables.rows, [_leaves(graph, node) for node, _ in visits]
    steps = np.array([own[0] % graph.steps for own in leaves])
    owner = np.repeat(np.arange(len(visits)), [len(own) for own in leaves])
    row, step = np.divmod(np.concatenate(leaves), graph.steps)
    normals = rows.normals_at(row, step)
    state = np.abs(normals).argmax(axis=1)
    kept = (np.count_nonzero(normals, axis=1) == 1) & (state < rows.states) & (step == steps[owner])
    owner, state, weight = owner[kept], state[kept], normals[kept, state[kept]]
    bound, upper = frame.limits[row, step][kept] / weight, weight > 0
    low, high = frame.boxes.low[steps, : rows.states], frame.boxes.high[steps, : rows.states]
    np.minimum.at(high, (owner[upper], state[upper]), bound[upper])
    np.maximum.at(low, (owner[~upper], state[~upper]), bound[~upper])
    return _Visits(np.array([column for _, column in visits]), steps, low, high)
