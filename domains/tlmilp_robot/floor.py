"""The free part of a floor plan as a few large boxes that overlap.

Every box holds only free cells, so a robot that stays wholly within one from each sample to the next touches nothing.
Holes and ragged walls then cost only the boxes that it takes to go round them.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from tlmilp import InputError
from tlmilp_robot import faces
from tlmilp_robot.map_file import Grid

MOST_BOXES = 300
_FEW_BOXES = 70  # a finer cover than this is taken only if a coarser one would close a passage
_A_ROOM = 0.002  # of the floor
_MOST_CELLS = 640_000


def floor_tree(grid: Grid, start: np.ndarray, clearance: float) -> faces.Join:
    """Covers the places that a square of half-width `clearance` can get to from `start`, with a few cells to spare."""
    grid = _along_the_walls(_coarsened(grid))
    kept_off, here = int(np.ceil(clearance / grid.resolution - 1e-9)), grid.to_cells(start)
    candidates = np.vstack([np.zeros((0, 4), dtype=int), *_largest_boxes(grid.is_free, 2 * kept_off + 1)])
    room = ndimage.distance_transform_cdt(grid.is_free, "chessboard") - 1
    depths = np.hstack([here - candidates[:, :2], candidates[:, 2:] - here]).min(axis=1)
    if not len(candidates) or depths.max() < 0:
        raise InputError(
            "it starts where the map is not free, or too narrow for it. Move it, or check the map's origin."
        )
    first = candidates[[depths.argmax()]]
    boxes, (left, bottom, right, top) = None, first[0]
    reached = room > kept_off
    for spare in (1, 2, 3, 4, 6, 8, 12):
        parts = ndimage.label((room >= kept_off + spare) & reached)[0]
        is_wanted = np.isin(parts, parts[bottom:top, left:right]) & (parts > 0)
        is_room_lost = spare > 1 and ((parts > 0) & ~is_wanted).sum() > _A_ROOM * reached.sum()
        if (boxes is not None and len(boxes) <= _FEW_BOXES) or is_room_lost:
            break
        boxes, reached = _cover(is_wanted, candidates, kept_off, first), is_wanted if spare == 1 else reached
    if boxes is None:
        raise InputError(
            f"its part of the map takes more than {MOST_BOXES} boxes to cover. Crop the map, or clean it of specks."
        )
    normals, shift = (
        np.vstack([-grid.axes, grid.axes]) + 0.0,
        np.append(-grid.axes @ grid.origin, grid.axes @ grid.origin),
    )
    return faces.Join(False, [faces.convex(normals, shift + grid.resolution * box * [-1, -1, 1, 1]) for box in boxes])


def _cover(is_wanted: np.ndarray, candidates: np.ndarray, kept_off: int, first: np.ndarray) -> np.ndarray | None:
    """Greedily. None if it takes too many."""
    inner, is_bare, chosen = candidates + kept_off * np.array([1, 1, -1, -1]), is_wanted.copy(), [first[0]]
    while len(chosen) <= MOST_BOXES:
        left, bottom, right, top = chosen[-1] + kept_off * np.array([1, 1, -1, -1])
        is_bare[bottom:top, left:right] = False
        gains = _sums(_running_sums(is_bare), *inner.T)
        if not gains.any():
            return np.array(chosen)
        chosen.append(candidates[gains.argmax()])
        candidates, inner = candidates[gains > 0], inner[gains > 0]
    return None


def _running_sums(cells: np.ndarray) -> np.ndarray:
    return np.pad(cells.cumsum(axis=1, dtype=np.int32).cumsum(axis=0, dtype=np.int32), ((1, 0), (1, 0)))


def _sums(running: np.ndarray, left: np.ndarray, bottom: np.ndarray, right: np.ndarray, top: np.ndarray) -> np.ndarray:
    return running[top, right] - running[top, left] - running[bottom, right] + running[bottom, left]


def _largest_boxes(is_free: np.ndarray, least: int) -> Iterator[np.ndarray]:
    """The free boxes that cannot grow, as rows of left, bottom, right and top. The grid's rim must not be free."""
    columns = np.arange(is_free.shape[1])
    height, left, right = np.zeros_like(columns), np.zeros_like(columns), np.full_like(columns, len(columns))
    for top, row in enumerate(is_free[:-1], 1):
        height = (height + 1) * row
        left = np.maximum(left, np.maximum.accumulate((columns + 1) * ~row)) * row
        ends = np.minimum.accumulate(np.where(row, len(columns), columns)[::-1])[::-1]
        right = np.where(row, np.minimum(right, ends), len(columns))
        blocked = np.append(0, (~is_free[top]).cumsum())
        is_largest = (height >= least) & (right - left >= least) & (blocked[right] > blocked[left])
        if is_largest.any():
            yield np.unique(np.column_stack([left, top - height, right, top + 0 * left])[is_largest], axis=0)


def _coarsened(grid: Grid) -> Grid:
    factor = int(np.ceil((grid.is_free.size / _MOST_CELLS) ** 0.5))
    padded = np.pad(grid.is_free, [(0, -size % factor) for size in grid.is_free.shape])
    is_free = padded.reshape(len(padded) // factor, factor, -1, factor).all(axis=(1, 3))
    return Grid(np.asarray(is_free), grid.resolution * factor, grid.origin, grid.yaw)


def _along_the_walls(grid: Grid) -> Grid:
    """A scanned map lies at whatever angle its robot started at. A turned cell is free if all that it touches is."""
    edges = np.argwhere(grid.is_free & ~ndimage.binary_erosion(grid.is_free))[:, ::-1] + 0.5
    if not len(edges):
        return grid

    def turned_by(degrees: float) -> Grid:
        return Grid(grid.is_free, 1.0, np.zeros(2), np.radians(degrees))

    def sharpness(degrees: float) -> float:
        along = turned_by(degrees).to_cells(edges)
        return float(sum((np.bincount((one - one.min()).astype(int)) ** 2).sum() for one in along.T))

    angle = max(range(-44, 46), key=sharpness)
    best = max(angle + np.arange(-9, 10) / 10, key=sharpness)
    if sharpness(best) < 1.1 * sharpness(0):
        return grid
    along = turned_by(best).to_cells(edges)
    low, turn = np.floor(along.min(axis=0)) - 2, turned_by(best)
    width, height = (np.ceil(along.max(axis=0)) + 2 - low).astype(int)
    centres = turn.to_world(np.stack(np.meshgrid(np.arange(width), np.arange(height)), axis=-1) + low + 0.5)
    reach, size = np.abs(turn.axes[0]).sum() / 2, np.array(grid.is_free.shape[::-1])
    first, last = (np.clip(np.floor(centres + sign * reach).astype(int), 0, size - 1) for sign in (-1, 1))
    blocked = _sums(_running_sums(~grid.is_free), first[..., 0], first[..., 1], last[..., 0] + 1, last[..., 1] + 1)
    return Grid(blocked == 0, grid.resolution, grid.to_world(turn.to_world(low)), grid.yaw + np.radians(best))
