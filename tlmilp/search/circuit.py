"""An and/or graph as arrays, so that a run can be read against it in a few array operations."""

import copy
from collections import defaultdict
from functools import cached_property
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from tlmilp.compiler.graph import Graph
from tlmilp.tolerances import NOISE, TIE

_SHORTEST_SCAN = 6  # gates in a row, each feeding the next
_MOST_UNROLLED = 300  # steps of one chain that become options at once
_PREFERENCE = NOISE / 1e4  # what a leaf that holds costs at most; thousands of them still sum to less than NOISE

Option = tuple[int, ...]  # nodes that must all hold


class Needs(NamedTuple):
    """What some nodes ask for outright."""

    leaves: np.ndarray
    choices: np.ndarray


class _Layer(NamedTuple):
    gates: np.ndarray | slice
    children: np.ndarray
    starts: np.ndarray
    is_and: bool | np.ndarray  # an array marks a scan, in which each gate also reads the one before it


class Circuit:
    """Nodes are renumbered from 0: first the leaves, whose numbers in the graph are `leaves`, and then the gates.

    A node's *shortfall* on a run is 0 if it holds. Otherwise it is the least total by which some way of meeting it is
    broken: a conjunction adds up its parts, and a choice takes its best.
    """

    def __init__(self, graph: Graph) -> None:
        """The graph's root must not be false."""
        gates, children = graph.gates, graph.children
        below = set(chain.from_iterable(children[gate] for gate in gates)) | {graph.root}
        self.leaves = np.array(sorted(node for node in below if 0 <= node < graph.first_gate), dtype=int)
        self.first_gate = len(self.leaves)
        self.clock = np.maximum(self.leaves - graph.clock_row * graph.steps, 0)  # the step that each leaf counts
        number = {node: index for index, node in enumerate([*self.leaves.tolist(), *gates])}
        self._children: list[list[int]] = [[]] * self.first_gate + [[number[c] for c in children[g]] for g in gates]
        self._is_and = [False] * self.first_gate + [graph.is_and[gate] for gate in gates]
        self.root = number.get(graph.root)
        self._scan_of: dict[int, int] = {}  # for a gate in a scan, the scan's first gate
        self._layers = self._layered()
        self._needs: dict[tuple[int, ...], Needs] = {}
        self._options: dict[int, tuple[list[Option], np.ndarray, np.ndarray]] = {}
        self.outright = self.needs(() if self.root is None else (self.root,))

    def __len__(self) -> int:
        return len(self._children)

    def _layered(self) -> list[_Layer]:
        """Group gates that do not depend on one another. A chain, such as that of an until, is one layer too."""
        children, levels = self._children, [0] * len(self)
        groups: dict[tuple[int, int], list[int]] = defaultdict(list)
        gate = self.first_gate
        while gate < len(self):
            end = gate + 1
            while end < len(self) and [child for child in children[end] if child >= gate] == [end - 1]:
                end += 1
            if end - gate < _SHORTEST_SCAN:
                levels[gate] = 1 + max([levels[child] for child in children[gate]])
                groups[levels[gate], self._is_and[gate]].append(gate)
                gate += 1
                continue
            level = 1 + max([levels[child] for member in range(gate, end) for child in children[member]])
            levels[gate:end], groups[level, gate + 2] = [level] * (end - gate), list(range(gate, end))
            self._scan_of.update(dict.fromkeys(range(gate, end), gate))
            gate = end
        return [self._layer(gates, is_scan=kind > 1) for (_, kind), gates in sorted(groups.items())]

    def _layer(self, gates: list[int], is_scan: bool) -> _Layer:
        lists = [self._children[gate] for gate in gates]
        if is_scan:
            lists = [[child for child in own if child < gates[0]] for own in lists]
        flat, starts = np.fromiter(chain.from_iterable(lists), int), np.array([0, *accumulate(map(len, lists[:-1]))])
        if is_scan:
            return _Layer(slice(gates[0], gates[-1] + 1), flat, starts, np.array([self._is_and[g] for g in gates]))
        return _Layer(np.array(gates), flat, starts, self._is_and[gates[0]])

    def shortfalls(self, margins: np.ndarray) -> np.ndarray:
        """Of every node, given by how much each leaf holds. Among ways that hold, wider margins score a hair better."""
        values = np.empty(len(self))
        values[: self.first_gate] = np.where(margins < -2 * TIE, -margins, _PREFERENCE / (1 + np.abs(margins)))
        for gates, children, starts, is_and in self._layers:
            parts = values[children]
            if isinstance(is_and, bool):
                values[gates] = (np.add if is_and else np.minimum).reduceat(parts, starts)
                continue
            added = np.where(is_and, np.add.reduceat(parts, starts), 0.0)
            offered = np.where(is_and, np.inf, np.minimum.reduceat(parts, starts))
            offered[0] = added[0] if is_and[0] else offered[0]
            # Each gate's best way is an earlier choice's offer, plus what the conjunctions since then add.
            total = added.cumsum()
            values[gates] = total + np.minimum.accumulate(offered - total)
        return values

    def earliest(self, is_dead: np.ndarray) -> np.ndarray:
        """For every node, the soonest completion that meeting it allows: inf if it needs a dead leaf."""
        values = np.empty(len(self))
        values[: self.first_gate] = np.where(is_dead, np.inf, self.clock)
        for gates, children, starts, is_and in self._layers:
            parts = values[children]
            if isinstance(is_and, bool):
                values[gates] = (np.maximum if is_and else np.minimum).reduceat(parts, starts)
                continue
            sides = np.where(is_and, np.maximum.reduceat(parts, starts), np.minimum.reduceat(parts, starts)).tolist()
            value = sides[0]
            values[gates] = [
                value := side if (side > value) == both else value
                for side, both in zip(sides, is_and.tolist(), strict=True)
            ]
        return values

    @cached_property
    def _edges(self) -> tuple[csr_array, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The graph as a matrix; and the places, children and owners of the choices' edges, and where each starts."""
        sizes = np.array([len(own) for own in self._children])
        flat = np.fromiter(chain.from_iterable(self._children), np.int32)
        ends = np.append(0, sizes.cumsum()).astype(np.int32)
        matrix = csr_array((np.ones(len(flat)), flat, ends), shape=(len(self),) * 2)
        is_choice = ~np.array(self._is_and) & (sizes > 0)
        places, widths = np.flatnonzero(is_choice.repeat(sizes)), sizes[is_choice]
        return matrix, places, flat[places], np.arange(len(widths)).repeat(widths), widths.cumsum() - widths

    def select(self, shortfalls: np.ndarray) -> np.ndarray:
        """The leaves of the way that falls short by least."""
        if not len(self.outright.choices):
            return self.outright.leaves
        matrix, places, children, owners, starts = self._edges
        offers = shortfalls[children]
        is_best = offers == np.minimum.reduceat(offers, starts)[owners]
        first_best = np.minimum.reduceat(np.where(is_best, np.arange(len(offers)), len(offers)), starts)
        taken = copy.copy(matrix)
        taken.indices = matrix.indices.copy()
        taken.indices[places] = children[first_best][owners]
        reached = breadth_first_order(taken, self.root, return_predecessors=False)
        return reached[reached < self.first_gate].astype(int)

    def best_way(self, margins: np.ndarray) -> tuple[np.ndarray, float]:
        """The graph's numbers for the leaves that suit a run best, and their shortfall."""
        shortfalls = self.shortfalls(margins)
        return np.sort(self.leaves[self.select(shortfalls)]), 0.0 if self.root is None else shortfalls[self.root]

    def needs(self, nodes: tuple[int, ...]) -> Needs:
        if nodes not in self._needs:
            seen, stack = set(nodes), list(nodes)
            while stack:
                if self._is_and[node := stack.pop()]:
                    fresh = [child for child in self._children[node] if child not in seen]
                    seen.update(fresh)
                    stack += fresh
            found = np.array(sorted(node for node in seen if not self._is_and[node]), dtype=int)
            self._needs[nodes] = Needs(found[found < self.first_gate], found[found >= self.first_gate])
        return self._needs[nodes]

    def options(self, choice: int, earliest: np.ndarray, shortfalls: np.ndarray) -> list[tuple[float, Option]]:
        """Every live way to meet a choice, with its earliest completion: soonest first, and then by shortfall."""
        if choice not in self._options:
            options = self._flattened(choice)
            starts = np.array([0, *accumulate(map(len, options[:-1]))])
            self._options[choice] = options, np.fromiter(chain.from_iterable(options), int), starts
        options, nodes, starts = self._options[choice]
        times = np.maximum.reduceat(earliest[nodes], starts)
        order = np.lexsort((np.add.reduceat(shortfalls[nodes], starts), times))[: np.count_nonzero(times < np.inf)]
        return [(time, options[index]) for time, index in zip(times[order].tolist(), order.tolist(), strict=True)]

    def _flattened(self, choice: int) -> list[Option]:
        """Choices among choices are merged, and a chain is opened into an option for each step at which it can end."""
        options: dict[tuple[int, ...], None] = {}
        scan, stack = self._scan_of.get(choice), [(choice, tuple[int, ...]())]
        while stack:
            node, kept = stack.pop()
            continues = scan is not None and self._scan_of.get(node) == scan and node > scan
            if node < self.first_gate or len(kept) > _MOST_UNROLLED or (self._is_and[node] and not continues):
                options[(*kept, node)] = None
            elif self._is_and[node]:
                stack.append((node - 1, (*kept, *(child for child in self._children[node] if child != node - 1))))
            elif (seen := (*kept, -node)) not in options:
                options[seen] = None
                stack += [(child, kept) for child in self._children[node]]
        return [option for option in options if option[-1] >= 0]
