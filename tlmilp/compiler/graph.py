"""The spec unrolled over time: an and/or graph whose leaves are half-spaces at steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

TRUE, FALSE = -1, -2


@dataclass
class Graph:
    """Nodes are numbers. Leaf `row * steps + k` is that row at step k; gates follow, each after its children.

    The row after the last stands for the clock: its leaf at step k says "the completion step is at least k".
    """

    steps: int
    clock_row: int
    root: int = FALSE
    is_and: dict[int, bool] = field(default_factory=dict)
    children: dict[int, tuple[int, ...]] = field(default_factory=dict)
    origin: dict[int, tuple[int, int]] = field(default_factory=dict)  # node of the normal form, step
    _known: dict[tuple[bool, tuple[int, ...]], int] = field(default_factory=dict)

    @cached_property
    def first_gate(self) -> int:
        return (self.clock_row + 1) * self.steps

    def gate(self, is_and: bool, parts: tuple[int, ...] | list[int]) -> int:
        neutral, absorbing = (TRUE, FALSE) if is_and else (FALSE, TRUE)
        if absorbing in parts:
            return absorbing
        distinct = dict.fromkeys(parts)
        distinct.pop(neutral, None)
        children = tuple(distinct)
        if len(children) < 2:
            return children[0] if children else neutral
        node = self._known.get((is_and, children))
        if node is None:
            node = self._known[is_and, children] = self.first_gate + len(self.children)
            self.is_and[node], self.children[node] = is_and, children
        return node

    def gates_under(self, roots: list[int]) -> list[int]:
        """The gates that `roots` depend on, children first."""
        seen = {root for root in roots if root >= self.first_gate}
        stack = list(seen)
        while stack:
            for child in self.children[stack.pop()]:
                if child >= self.first_gate and child not in seen:
                    seen.add(child)
                    stack.append(child)
        return sorted(seen)

    @cached_property
    def gates(self) -> list[int]:
        return self.gates_under([self.root])

    def fold(self, values: dict[int, float], ceiling: Callable[[int], float] = lambda gate: math.inf) -> float:
        """Give each gate the worst of its children's `values` if it needs all, or else the best. Returns the root's."""
        for gate in self.gates:
            value = (min if self.is_and[gate] else max)([values[child] for child in self.children[gate]])
            values[gate] = min(value, ceiling(gate))
        return values[self.root]

    @property
    def branches(self) -> int:
        """No fewer than the binaries it will take."""
        return sum(len(self.children[gate]) for gate, is_and in self.is_and.items() if not is_and) * (self.root >= 0)

    @cached_property
    def demands(self) -> list[int]:
        """The leaves and the choices that the root needs outright."""
        seen, stack = {self.root}, [self.root]
        while stack:
            node = stack.pop()
            if self.is_and.get(node):
                fresh = [child for child in self.children[node] if child not in seen]
                seen.update(fresh)
                stack += fresh
        return sorted(node for node in seen if node >= 0 and not self.is_and.get(node))
