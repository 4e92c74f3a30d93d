"""The passes in order."""

import math

import numpy as np

from tlmilp.compiler.bounds.ceilings import Ceilings, half_widths
from tlmilp.compiler.cost import Charge, charge_objective
from tlmilp.compiler.encode import equivalence, implication
from tlmilp.compiler.encode.big_m import are_finite, unbounded_signal
from tlmilp.compiler.encode.encoded import Encoded
from tlmilp.compiler.graph import FALSE, TRUE, Graph
from tlmilp.compiler.milp import Milp
from tlmilp.compiler.tables import Tables, tabulate
from tlmilp.compiler.unroll import Target, unroll
from tlmilp.errors import BeyondPrecision, InputError, choice
from tlmilp.model.problem import Problem, instance_of
from tlmilp.tolerances import TIE

ENCODINGS = {"implication": implication.encode, "equivalence": equivalence.encode}


def compile(problem: Problem, *, encoding: str = "implication") -> Milp:
    """The one whole MILP of a problem. Its optimum is the problem's objective."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a tlmilp.Problem but got {problem!r}. A scenario keeps its own in `.problems`.")
    choice("encoding", encoding, ENCODINGS)
    try:
        encoded, charge = whole_model(tabulate(instance_of(problem)), encoding)
    except BeyondPrecision as trouble:
        raise InputError(f"{trouble}.") from None
    frame = encoded.frame
    return frame.builder.in_own_units(frame.states, frame.inputs, charge.unit * (1 if frame.margin is None else -1))


def whole_model(tables: Tables, encoding: str) -> tuple[Encoded, Charge]:
    ceilings = half_widths(tables)
    target = Target(timed=tables.instance.goal == "time")
    if tables.instance.goal == "robustness":
        ceiling = robustness_ceiling(tables, ceilings)
        if ceiling < math.inf:  # otherwise the spec holds vacuously, and there is nothing to maximise
            target = Target(ceiling=max(ceiling, TIE * tables.margin_unit))
    encoded = encode(tables, target, unroll(tables, ceilings, target), encoding)
    return encoded, charge_objective(encoded.frame)


def encode(tables: Tables, target: Target, graph: Graph, encoding: str) -> Encoded:
    encoded = ENCODINGS[encoding](tables, target, graph)
    if graph.root == FALSE:
        encoded.frame.forbid()
    return encoded


def check_bounded(tables: Tables, ceilings: Ceilings, encoding: str) -> None:
    """Refuse what `compile` would, even if a search might get by without the missing M."""
    if not are_finite(tables):
        encode(tables, Target(), unroll(tables, ceilings, Target()), encoding)


def robustness_ceiling(tables: Tables, ceilings: Ceilings) -> float:
    """A robustness that no plan exceeds: -inf if there is no plan, and inf only if the spec holds vacuously."""
    graph = unroll(tables, ceilings, Target(ceiling=math.inf))
    if graph.root in (TRUE, FALSE):
        return math.inf if graph.root == TRUE else -math.inf
    with np.errstate(invalid="ignore"):
        margins = ((tables.rows.limits - tables.least) * tables.rows.units).ravel().tolist()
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
