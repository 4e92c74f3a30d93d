"""Reading a choice of half-spaces off a run, whether or not the run satisfies them."""

import numpy as np

from tlmilp.compiler.graph import Graph
from tlmilp.compiler.tables import Tables
from tlmilp.logic.normal_form import NormalForm, Op


def row_margins(tables: Tables, samples: np.ndarray, floor: float) -> np.ndarray:
    """By how much each row holds at each step, beyond `floor`. A short run is taken to stay where it ends."""
    padded = samples[np.minimum(np.arange(tables.steps), len(samples) - 1)]
    return tables.limits_at(floor) - tables.rows.values(padded)


def select(graph: Graph, margins: np.ndarray) -> tuple[np.ndarray, float]:
    """The leaves of the branches that suit the run best, and their least margin or, if negative, total shortfall."""
    if graph.root < 0:
        return np.zeros(0, dtype=int), np.inf
    scores = margins.ravel().tolist() + [np.inf] * (graph.steps + len(graph.children))
    children, is_and, score_of = graph.children, graph.is_and, scores.__getitem__
    for gate in graph.gates:
        if is_and[gate]:
            parts = list(map(score_of, children[gate]))
            least = min(parts)
            scores[gate] = least if least >= 0 else sum([part for part in parts if part < 0])
        else:
            scores[gate] = max(map(score_of, children[gate]))
    seen, stack = {graph.root}, [graph.root]
    while stack:
        node = stack.pop()
        if node >= graph.first_gate:
            for child in children[node] if is_and[node] else (max(children[node], key=score_of),):
                if child not in seen:
                    seen.add(child)
                    stack.append(child)
    return np.array(sorted(node for node in seen if node < graph.first_gate), dtype=int), scores[graph.root]


class Truths(dict[int, np.ndarray]):
    """Where each node without temporal operators holds, given where each row does."""

    def __init__(self, form: NormalForm, rows_hold: np.ndarray, steps: np.ndarray, arrivals: dict[int, int]) -> None:
        self._form, self._rows_hold, self._steps, self._arrivals = form, rows_hold, steps, arrivals

    def __missing__(self, index: int) -> np.ndarray:
        node = self._form.nodes[index]
        if node.op is Op.ATOM:
            truth = self._rows_hold[node.atom]
        elif node.op is Op.SWEPT_ATOM:
            truth = self._rows_hold[node.atom] & np.append(self._rows_hold[self._arrivals[node.atom], 1:], True)
        elif node.op is Op.STEPS:
            truth = (node.low <= self._steps) & (self._steps <= node.high)
        else:
            truth = np.full(len(self._steps), node.op is Op.AND)
            for operand in node.operands:
                truth = truth & self[operand] if node.op is Op.AND else truth | self[operand]
        self[index] = truth
        return truth
