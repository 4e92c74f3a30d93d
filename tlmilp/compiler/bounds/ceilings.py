"""Upper bounds on the margin with which a conjunction of half-spaces can hold.

For weights w >= 0 that sum to 1, the least margin of the rows is at most their weighted mean, w.b - (w.A) z. Two
opposite faces cancel z, which leaves the half-width of the set.
"""

import numpy as np

from tlmilp.compiler.tables import Tables
from tlmilp.logic.normal_form import Op
from tlmilp.tolerances import TIE

Ceilings = dict[int, np.ndarray]  # node of the normal form -> bound at each step, in the user's units


def conjoined_rows(tables: Tables) -> dict[int, list[int]]:
    """For each conjunction of two or more atoms that count in the robustness, their rows."""
    nodes = tables.form.nodes
    found = {
        index: [row for operand in node.operands if (row := nodes[operand].atom) >= 0 and tables.is_scored[row]]
        for index, node in enumerate(nodes)
        if node.op is Op.AND
    }
    return {index: rows for index, rows in found.items() if len(rows) > 1}


def half_widths(tables: Tables) -> Ceilings:
    rows, ceilings = tables.rows, Ceilings()
    directions = rows.normals + 0.0  # of length 1 already
    for index, members in conjoined_rows(tables).items():
        nearest: dict[bytes, int] = {}
        for row in sorted(members, key=lambda row: -rows.limits[row, 0]):
            nearest[directions[row].tobytes()] = row
        for row in nearest.values():
            opposite = nearest.get((0.0 - directions[row]).tobytes(), -1)
            if opposite > row and rows.held[row] == rows.held[opposite]:
                with np.errstate(invalid="ignore"):
                    width = rows.limits[row] + rows.limits[opposite]
                    bound = width / (1 / rows.units[row] + 1 / rows.units[opposite])
                ceilings[index] = np.fmin(ceilings.get(index, np.inf), bound)
    return ceilings


def too_narrow(tables: Tables, ceilings: Ceilings, floor: float) -> dict[int, list[int]]:
    """For each conjunction, the steps at which it cannot hold by `floor`, even with what its rows are forgiven."""
    nodes, steps = tables.form.nodes, {}
    for index, bound in ceilings.items():
        if bound.min() < floor:
            rows = [nodes[operand].atom for operand in nodes[index].operands if nodes[operand].atom >= 0]
            forgiven = TIE - np.minimum(tables.clearance[rows], 0.0) * (floor <= 0)
            steps[index] = np.flatnonzero(bound + (forgiven * tables.rows.units[rows]).max(axis=0) < floor).tolist()
    return steps
