"""The outline of a set in the plane of two signals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from tlmilp.logic import formula as f
from tlmilp.logic.names import STEP
from tlmilp.logic.normal_form import Inequality, Op, normal_form
from tlmilp.logic.subjects import Subject
from tlmilp.logic.terms import over

View = tuple[float, float, float, float]  # left, bottom, right, top


class Outline:
    """A set cut by the plane. Faces that read neither axis are left out, and other signals take the run's values."""

    def __init__(self, subject: Subject, axes: tuple[str, str], trace: Mapping[str, np.ndarray]) -> None:
        self._inside = subject.role != "obstacle"
        self._form = normal_form(subject.formula if self._inside else f.Not(subject.formula))
        self._axes, self._trace = axes, trace

    def faces(self, step: int) -> np.ndarray:
        """A row (a, b, c) for each half-space a x + b y <= c."""
        rows = np.zeros((len(self._form.atoms), 3))
        for row, atom in zip(rows, self._form.atoms, strict=True):
            if isinstance(atom, Inequality):
                terms = tuple((name, over(weight, 1, step)[0]) for name, weight in atom.terms)
                row[2] = over(atom.bound, 1, step)[0]
            else:
                region, sign = atom.region, -1 if atom.strict else 1
                normal = sign * region.normals[step % len(region.normals), atom.face]
                terms = tuple(zip(region.variables, normal, strict=True))
                row[2] = sign * region.offsets[step % len(region.offsets), atom.face]
            for name, weight in terms:
                if name in self._axes:
                    row[self._axes.index(name)] = weight
                elif name in self._trace:
                    row[2] -= weight * self._trace[name][min(step, len(self._trace[name]) - 1)]
                elif name == STEP:
                    row[2] -= weight * step
        rows[~rows[:, :2].any(axis=1)] = 0.0
        return rows

    def shape(self, step: int, view: View) -> Any:
        whole, faces, shapes = shapely.box(*view), self.faces(step), []
        for node in self._form.nodes:
            if node.atom >= 0 and faces[node.atom].any():
                shapes.append(_half_plane(faces[node.atom], view))
            elif node.atom >= 0:
                shapes.append(None)
            elif node.op is Op.STEPS:
                shapes.append(whole if node.low <= step <= node.high else shapely.Polygon())
            elif parts := [shapes[operand] for operand in node.operands if shapes[operand] is not None]:
                shapes.append((shapely.intersection_all if node.op is Op.AND else shapely.union_all)(parts))
            else:
                shapes.append(None)
        shape = shapes[self._form.root]
        return shapely.Polygon() if shape is None else shape if self._inside else whole.difference(shape)


def _half_plane(face: np.ndarray, view: View) -> Any:
    left, bottom, right, top = view
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    margins = np.clip(face[2], -1e100, 1e100) - corners @ face[:2]
    points = []
    for index in range(4):
        before, here = margins[index - 1], margins[index]
        if (before >= 0) != (here >= 0):
            points.append(corners[index - 1] + (corners[index] - corners[index - 1]) * before / (before - here))
        if here >= 0:
            points.append(corners[index])
    hull = shapely.MultiPoint(points).convex_hull
    return hull if hull.area else shapely.Polygon()
