"""The passes in order."""

import math
from dataclasses import replace

import numpy as np

from tlmilp.compiler.alternatives import any_of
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
from tlmilp.limits import MAX_UNROLLED
from tlmilp.model.lowering.costs import plain_costs
from tlmilp.model.numeric.instance import Instance
from tlmilp.model.problem import Problem, instance_of
from tlmilp.model.scenario import Scenario, sole_problem
from tlmilp.model.system import System
from tlmilp.solvers.interface import Program
from tlmilp.tolerances import NOISE, TIE

ENCODINGS = {"implication": implication.encode, "equivalence": equivalence.encode}


def compile(problem: Problem | Scenario, *, encoding: str = "implication") -> Milp:
    """The one whole MILP of a problem. Its optimum is the problem's objective."""
    problem = sole_problem(problem)
    choice("encoding", encoding, ENCODINGS)
    instance, parts = instance_of(problem), {}
    if not instance.loop_starts:
        return _milp_of(instance, problem.system, encoding)
    for step in instance.loop_starts:
        part = parts[f"loop_{step}"] = _milp_of(instance.looping_at(step), problem.system, encoding)
        run = np.concatenate([part.states.ravel(), part.inputs.ravel()])
        for column in run[np.isinf(part.upper - part.lower)[run]]:
            name = part.names[column].rpartition("_")[0]
            raise InputError(f"'{name}' has no bounds, and one MILP for every start of the loop needs them. Add some.")
        if part.matrix.nnz * instance.horizon > MAX_UNROLLED:
            raise InputError(
                f"one MILP for every start of the loop would have about {part.matrix.nnz * instance.horizon:,} "
                f"entries; the limit is {MAX_UNROLLED:,}. Shorten the horizon, or use solve."
            )
    return any_of(parts)


def _milp_of(instance: Instance, system: System, encoding: str) -> Milp:
    try:
        encoded, charge = whole_model(tables_of(instance), encoding)
    except BeyondPrecision as trouble:
        raise InputError(f"{trouble}.") from None
    frame, builder = encoded.frame, encoded.frame.builder
    if builder.curves:
        _refuse_cones(builder.finish())
    if instance.goal == "cost":
        shifted = charge.unit * builder.at_origin()
        if abs(charge.base - shifted) > NOISE * abs(shifted):  # no format agrees on how to write a constant
            builder.charge(builder.columns(1, lambda: ["one"], 1.0, 1.0), (charge.base - shifted) / charge.unit)
    states, inputs = frame.states[:, : len(system.states)], frame.inputs[:, : len(system.inputs)]
    return builder.in_own_units(
        states, inputs, -charge.unit if frame.margin is not None and instance.is_maximised else charge.unit
    )


def _refuse_cones(program: Program) -> None:
    if any(not curve.is_square or program.matrix[:, curve.heights].nnz for curve in program.curves):
        raise InputError(
            "a MILP with a quadratic objective cannot hold a norm, or a square inside max or peak. "
            "Use solve, or write the cost with abs, max and sums of squares."
        )


def tables_of(instance: Instance) -> Tables:
    """A robustness that is part of a cost needs a bound, which takes tables of its own."""
    terms = instance.terms
    if riders := [instance.signals.index(term.helper) for term in terms if term.kind == "robustness" and term.helper]:
        alone = tabulate(replace(instance, costs=plain_costs("robustness"), caps=()))
        if (ceiling := robustness_ceiling(alone, half_widths(alone))) == math.inf:
            raise InputError(
                "the cost has no minimum, since the spec can hold without reading a signal. Drop robustness."
            )
        bounds = instance.bounds.copy()
        bounds[riders, 1] = max(ceiling, 0.0)
        instance = replace(instance, bounds=bounds)
    return tabulate(instance)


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
    encoded.frame.builder.whole.append(encoded.frame.inputs[:, tables.instance.is_whole[tables.rows.states :]])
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

    def ceiling(gate: int) -> float:
        index, step = graph.origin.get(gate, (-1, 0))
        return ceilings[index][step] if index in ceilings else math.inf

    best, node = dict(enumerate(margins)), graph.root
    graph.fold(best, ceiling)
    while best[node] == math.inf:
        if node < graph.first_gate:
            raise unbounded_signal(tables, *divmod(node, graph.steps), sign=-1)
        node = max(graph.children[node], key=best.__getitem__)
    return float(best[node])
