"""A region or an obstacle of the file, checked, with the trees that lie inside it and around it."""

from dataclasses import dataclass

import numpy as np
import shapely

from tlmilp import InputError
from tlmilp_robot import faces
from tlmilp_robot.file import Area

AXES = ("x", "y", "z")


@dataclass(frozen=True)
class Shape:
    inner: faces.Face | faces.Join
    outer: faces.Face | faces.Join
    velocity: np.ndarray
    footprint: shapely.Polygon
    height: tuple[float, float] | None  # None if it fills every height


def read_box(pairs: list[list[float]], place: str) -> tuple[np.ndarray, np.ndarray]:
    for axis, (low, high) in zip(AXES, pairs, strict=False):
        if low > high:
            raise InputError(f"{place}: the range [{low:g}, {high:g}] is reversed. Write {axis} as [low, high].")
    return np.array(pairs)[:, 0], np.array(pairs)[:, 1]


def read_shape(area: Area, dimensions: int, place: str) -> Shape:
    if sum(kind is not None for kind in (area.box, area.polygon, area.circle)) != 1:
        raise InputError(f"{place} needs exactly one of box, polygon and circle.")
    inner: faces.Face | faces.Join
    outer: faces.Face | faces.Join
    height, own_dimensions = None, 2
    if area.box is not None:
        low, high = read_box(area.box, f"{place}.box")
        inner = outer = faces.box(low, high)
        footprint, own_dimensions, height = shapely.box(*low[:2], *high[:2]), len(low), (low[-1], high[-1])
    elif area.circle is not None:
        centre, radius = np.array(area.circle.centre), area.circle.radius
        inner, outer = faces.ball(centre, radius, True), faces.ball(centre, radius, False)
        footprint, own_dimensions = shapely.Point(centre[:2]).buffer(radius), len(centre)
        height = (centre[-1] - radius, centre[-1] + radius)
    else:
        footprint = _simple_polygon(area.polygon, f"{place}.polygon")
        inner = outer = faces.polygon(np.array(footprint.exterior.coords[:-1]))
    height = height if own_dimensions == 3 else None
    if area.height is not None:
        if own_dimensions == 3:
            raise InputError(f"{place} has three dimensions already. Remove its height.")
        height, own_dimensions = (area.height[0], area.height[1]), 3
        if height[0] > height[1]:
            raise InputError(f"{place}.height is reversed. Write it as [low, high].")
        slab = faces.convex(np.array([[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]]), np.array([height[1], -height[0]]))
        inner, outer = faces.Join(True, [inner, slab]), faces.Join(True, [outer, slab])
    velocity = area.velocity or [0.0] * dimensions
    if max(own_dimensions, len(velocity)) > dimensions:
        raise InputError(
            f"{place} has three dimensions but the workspace has two. Remove its z, or give the workspace one."
        )
    return Shape(inner, outer, np.pad(velocity, (0, dimensions - len(velocity))), footprint, height)


def _simple_polygon(vertices: list[list[float]] | None, place: str) -> shapely.Polygon:
    polygon = shapely.Polygon(vertices)
    if not polygon.is_valid or polygon.area == 0:
        raise InputError(
            f"{place} is not a simple polygon ({shapely.is_valid_reason(polygon)}). "
            "List its corners in order around the outline, so that no two edges cross or touch."
        )
    corners = np.array(shapely.orient_polygons(shapely.remove_repeated_points(polygon)).exterior.coords[:-1])
    arriving, leaving = corners - np.roll(corners, 1, axis=0), np.roll(corners, -1, axis=0) - corners
    turns = arriving[:, 0] * leaving[:, 1] - arriving[:, 1] * leaving[:, 0]
    straight = np.abs(turns) <= 1e-12 * (arriving * leaving).sum(axis=1)
    return shapely.Polygon(corners[~straight])
