"""The passes in order."""

import math

import numpy as np

from tlmilp.compiler.bounds.ceilings import Ceilings, half_widths
from tlmilp.compiler.cost import charge_objective
from tlmilp.compiler.encode import equivalence, implication
from tlmilp.compiler.encode.big_m import are_moderate, unbounded_signal
from tlmilp.compiler.encode.encoded import Encoded
from tlmilp.compiler.frame import margin_unit
from tlmilp.compiler.graph import FALSE, TRUE, Graph
from tlmilp.compiler.milp import Milp
from tlmilp.compiler.tables import Tables, tabulate
from tlmilp.compiler.unroll import Target, unroll
from tlmilp.errors import InputError, choice
from tlmilp.model.problem import Problem

ENCODINGS = {"implication": implication.encode, "equivalence": equivalence.encode}


def compile(problem: Problem, *, encoding: str = "implication") -> Milp:
    """The one whole MILP of a problem. Its optimum is the problem's objective."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a tlmilp.Problem but got {problem!r}. A scenario keeps its own in `.problems`.")
    choice("encoding", encoding, ENCODINGS)
    tables = tabulate(problem)
    ceilings = half_widths(tables)
    target = Target(timed=problem._goal == "time")
    if problem._goal == "robustness":
        ceiling = robustness_ceiling(tables, ceilings)
        if ceiling < math.inf:  # otherwise the spec holds vacuously, and there is nothing to maximise
            target = Target(ceiling=max(ceiling, 1e-9 * margin_unit(tables)))
    encoded = encode(tables, target, unroll(tables, ceilings, target), encoding)
    charge_objective(encoded.frame)
    return encoded.frame.finish()


def encode(tables: Tables, target: Target, graph: Graph, encoding: str) -> Encoded:
    encoded = ENCODINGS[encoding](tables, target, graph)
    if graph.root == FALSE:
        encoded.frame.forbid()
    return encoded


def check_bounded(tables: Tables, ceilings: Ceilings, encoding: str) -> None:
    """Refuse what `compile` would, even if a search might get by without the missing M."""
    if not are_moderate(tables):
        encode(tables, Target(), unroll(tables, ceilings, Target()), encoding)


def robustness_ceiling(tables: Tables, ceilings: Ceilings) -> float:
    """A robustness that no plan exceeds: -inf if there is no plan, and inf only if the spec holds vacuously."""
    graph = unroll(tables, ceilings, Target(ceiling=math.inf))
    if graph.root in (TRUE, FALSE):
        return math.inf if graph.root == TRUE else -math.inf
    with np.errstate(invalid="ignore"):
        margins = (tables.rows.limits - tables.least).ravel().tolist()
    best = dict(enumerate(margins))
    for gate in graph.gates:
        value = (min if graph.is_and[gate] else max)([best[child] for child in graph.children[gate]])
        index, step = graph.origin.get(gate, (-1, 0))
        best[gate] = min(value, ceilings[index][step]) if index in ceilings else value
    node = graph.root
    while best[node] == math.inf:
        if node < graph.first_gate:
            raise unbounded_signal(tables, *divmod(node, graph.steps), sign=-1)
        node = max(graph.children[node], key=best.__getitem__)
    return float(best[node])
