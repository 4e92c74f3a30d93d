"""Hard constraints written as text."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tlmilp.errors import InputError
from tlmilp.logic.binding import Binder
from tlmilp.logic.formula import Region
from tlmilp.logic.normal_form import Inequality, Op, normal_form
from tlmilp.logic.parser import parse
from tlmilp.model.polytope import Polytope


@dataclass(frozen=True)
class Constraint:
    """A polytope that every run must stay in. One that reads an input does not apply at the last sample."""

    label: str
    region: Region
    reads_inputs: bool


def convex_polytope(text: str, signals: tuple[str, ...], constants: Mapping[str, float]) -> Polytope:
    form = normal_form(Binder(signals, {}).bind(parse(text, constants)))
    nodes = [form.nodes[index] for index in form.conjuncts(form.root)]
    atoms = [form.atoms[node.atom] for node in nodes if node.op is Op.ATOM]
    rows = [atom for atom in atoms if isinstance(atom, Inequality) and not atom.strict]
    if len(rows) < len(nodes):
        raise InputError("a constraint joins <=, >= and == comparisons with &. Put anything else in the spec, under G.")
    variables = list(dict.fromkeys(name for row in rows for name, _ in row.terms))
    normals = np.array([[dict(row.terms).get(name, 0.0) for name in variables] for row in rows])
    return Polytope(variables, normals.reshape(len(rows), len(variables)), [row.bound for row in rows])
