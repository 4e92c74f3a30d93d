"""The bounds and constraints that every run must keep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tlmilp.errors import InputError, located, suggest
from tlmilp.logic.binding import Binder
from tlmilp.logic.names import STEP
from tlmilp.logic.normal_form import Facet, Inequality, Op, normal_form
from tlmilp.logic.parser import parse
from tlmilp.model.polytope import MovingSet, Polytope, extended, to_region
from tlmilp.model.rows import Rows, tabulate_rows


@dataclass(frozen=True)
class Limits(Rows):
    """The bounds and constraints, with an infinite limit wherever one does not apply. `labels` name each row's source.

    When one applies is decided here alone. A bound on an input, or a constraint that reads one, applies at steps
    0..N-1; any other at 0..N.
    """

    labels: tuple[str, ...]
    states: int  # how many of the signals are states

    def _on_states_alone(self) -> np.ndarray:
        return np.count_nonzero(self.normals[..., self.states :], axis=2) == 0

    def on_the_start(self) -> Rows:
        """What the start must meet, since no input can."""
        return Rows(self.normals[:, :1], np.where(self._on_states_alone()[:, :1], self.limits[:, :1], np.inf))

    def from_step(self, now: int) -> Rows:
        """What the inputs from step `now` on must meet."""
        is_past = np.arange(self.limits.shape[1]) < now + self._on_states_alone()
        return Rows(self.normals, np.where(is_past, np.inf, self.limits))


def limits_of(
    states: tuple[str, ...],
    inputs: tuple[str, ...],
    bounds: Mapping[str, tuple[float, float]],
    constraints: Sequence[tuple[str, MovingSet]],
    horizon: int,
) -> Limits:
    """`constraints` are pairs of a label and a set."""
    faces: list[tuple[str, Inequality | Facet, bool]] = []  # label, half-space, whether it ends a step early
    for name in states + inputs:
        low, high = bounds[name]
        for sign, symbol, bound in ((1.0, "<=", high), (-1.0, ">=", low)):
            if sign * bound < np.inf:
                face = Inequality(((name, sign),), sign * bound, False)
                faces.append((f"{name} {symbol} {bound:.12g}", face, name in inputs))
    for label, source in constraints:
        with located(label):
            region = to_region(source, horizon)
            reads_inputs = not set(inputs).isdisjoint(region.variables)
            region = extended(region, horizon + 1) if reads_inputs else to_region(source, horizon + 1)
            for name in region.variables:
                if name not in states + inputs and name != STEP:
                    raise InputError(f"unknown signal '{name}'. {suggest(name, states + inputs)}")
        faces += [(label, Facet(region, face, False), reads_inputs) for face in range(region.offsets.shape[1])]
    rows = tabulate_rows([face for _, face, _ in faces], states + inputs, horizon + 1)
    rows.limits[np.array([ends_early for *_, ends_early in faces], dtype=bool), -1] = np.inf
    return Limits(rows.normals, rows.limits, tuple(label for label, *_ in faces), len(states))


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
