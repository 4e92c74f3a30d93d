"""Unroll: the spec's atoms and the hard constraints as arrays over steps."""

from dataclasses import dataclass

import numpy as np

from tlmilp.logic.formula import Region
from tlmilp.logic.normal_form import Facet, Inequality, NormalForm, Op
from tlmilp.model.problem import Problem


@dataclass(frozen=True)
class Halfspaces:
    """Row r at step k is `normals[r, k] @ (states, inputs) <= limits[r, k]`.

    The step axis of `normals` has length 1 if no row turns. A `held` row reads the input of the step before, as every
    row does at the last step. `direction` numbers the rows so that those bounding the same expression agree.
    """

    normals: np.ndarray
    limits: np.ndarray
    strict: np.ndarray
    held: np.ndarray
    direction: np.ndarray
    states: int  # how many of the signals are states

    def __len__(self) -> int:
        return len(self.limits)

    def normals_at(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self.normals[rows, steps % self.normals.shape[1]]

    def values(self, samples: np.ndarray) -> np.ndarray:
        """Each row's left side along a run: (rows, steps)."""
        normals = self.normals[:, : len(samples)]
        values = _weigh(normals, samples)
        if self.held.any():
            earlier = samples.copy()
            earlier[1:, self.states :] = samples[:-1, self.states :]
            values[self.held] = _weigh(normals[self.held], earlier)
        return values


def _weigh(normals: np.ndarray, samples: np.ndarray) -> np.ndarray:
    return normals[:, 0] @ samples.T if normals.shape[1] == 1 else np.einsum("rks,ks->rk", normals, samples)


def spec_halfspaces(form: NormalForm, problem: Problem) -> tuple[Halfspaces, dict[int, int]]:
    """A row per atom, in order, and the row that ends each swept atom's segment."""
    atoms, arrivals = list(form.atoms), {}
    inputs = set(problem.system.inputs)
    for node in form.nodes:
        if node.op is Op.SWEPT_ATOM:
            atom = atoms[node.atom]
            names = atom.region.variables if isinstance(atom, Facet) else [name for name, _ in atom.terms]
            arrivals[node.atom] = node.atom
            if inputs.intersection(names):
                arrivals[node.atom] = len(atoms)
                atoms.append(atom)
    return _tabulate(atoms, problem, held_from=len(form.atoms)), arrivals


def hard_halfspaces(problem: Problem) -> Halfspaces:
    """The bounds and constraints of the system. Where one does not apply, its limit is infinite."""
    atoms: list[Inequality | Facet] = []
    reads_inputs = []
    for name in problem._signals:
        low, high = problem.system.bounds[name]
        for sign, bound in ((1.0, high), (-1.0, -low)):
            if bound < np.inf:
                atoms.append(Inequality(((name, sign),), bound, False))
                reads_inputs.append(name in problem.system.inputs)
    for constraint in problem._constraints:
        for face in range(constraint.region.offsets.shape[1]):
            atoms.append(Facet(constraint.region, face, False))
            reads_inputs.append(_reads(constraint.region, face, problem.system.inputs))
    rows = _tabulate(atoms, problem, held_from=len(atoms))
    on_inputs = np.array(reads_inputs, dtype=bool)
    now = problem._history.now
    rows.limits[on_inputs, -1] = np.inf
    rows.limits[on_inputs, :now] = np.inf
    rows.limits[~on_inputs, : now + 1] = np.inf
    return rows


def _reads(region: Region, face: int, names: tuple[str, ...]) -> bool:
    return any(region.normals[:, face, index].any() for index, name in enumerate(region.variables) if name in names)


def _tabulate(atoms: list[Inequality | Facet], problem: Problem, held_from: int) -> Halfspaces:
    steps = problem.horizon + 1
    columns = {name: index for index, name in enumerate(problem._signals)}
    turning = any(isinstance(atom, Facet) and len(atom.region.normals) > 1 for atom in atoms)
    # The extra last column collects the weight of `step`, the only name that is not a signal.
    normals = np.zeros((len(atoms), steps if turning else 1, len(columns) + 1))
    limits = np.empty((len(atoms), steps))
    for row, atom in enumerate(atoms):
        if isinstance(atom, Inequality):
            limits[row] = atom.bound
            for name, weight in atom.terms:
                normals[row, :, columns.get(name, -1)] = weight
        else:
            sign = -1 if atom.strict else 1
            limits[row] = sign * atom.region.offsets[:, atom.face]
            used = [columns.get(name, -1) for name in atom.region.variables]
            normals[row][:, used] = sign * atom.region.normals[:, atom.face] + 0.0
    limits -= normals[..., -1] * np.arange(steps)
    normals = np.ascontiguousarray(normals[..., :-1])
    held = np.arange(len(atoms)) >= held_from
    seen: dict[tuple[bytes, bool], int] = {}
    direction = [seen.setdefault((normals[row].tobytes(), row >= held_from), row) for row in range(len(atoms))]
    strict = np.array([atom.strict for atom in atoms], dtype=bool)
    return Halfspaces(normals, limits, strict, held, np.array(direction, dtype=int), len(problem.system.states))
