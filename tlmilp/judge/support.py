"""How far a disturbance can lie from its centre along a direction, as the judge works it out.

The compiler looks for the farthest point. This looks for a certificate instead: for any weights y >= 0 on the faces
N w <= b, a direction d gains at most y.b plus what the box allows of the remainder d - y N. An LP only proposes y. The
bound is summed from the set's own numbers, so a fault in the LP can make the judge refuse a plan, but never accept one.
"""

import numpy as np

from tlmilp.model.numeric.disturbance import DisturbanceSet
from tlmilp.solvers.blocks import solve_each


class Support:
    def __init__(self, disturbance: DisturbanceSet) -> None:
        self._set, self._weights = disturbance, dict[bytes, np.ndarray]()
        # The set's own box came from LPs, so it is trusted only to within its width.
        self._width = disturbance.high - disturbance.low
        self._up = np.minimum(disturbance.declared[1], disturbance.high + self._width) - disturbance.centre
        self._down = disturbance.centre - np.maximum(disturbance.declared[0], disturbance.low - self._width)
        self._room = np.maximum(disturbance.offsets - disturbance.normals @ disturbance.centre, 0.0)

    def __call__(self, directions: np.ndarray) -> np.ndarray:
        """Directions lie along the last axis."""
        bound, rest = 0.0, directions
        if not self._set.is_box:
            weights = self._face_weights(directions)
            bound, rest = weights @ self._room, directions - weights @ self._set.normals
        return bound + np.maximum(rest * self._up, -rest * self._down).sum(axis=-1)

    def _face_weights(self, directions: np.ndarray) -> np.ndarray:
        flat = directions.reshape(-1, len(self._width)) * self._width
        lengths = np.abs(flat).max(axis=1, keepdims=True)
        flat = np.nan_to_num(flat / np.where(lengths > 0, lengths, 1.0))
        fresh = {key: direction for direction in flat if (key := direction.tobytes()) not in self._weights}
        if fresh:
            self._weights.update(zip(fresh, self._propose(np.array(list(fresh.values()))), strict=True))
        weights = np.array([self._weights[direction.tobytes()] for direction in flat]) * lengths
        return weights.reshape(*directions.shape[:-1], -1)

    def _propose(self, directions: np.ndarray) -> np.ndarray:
        """The cheapest way to make up each direction from the faces and the sides of the box, in widths of the set."""
        faces, eye = self._set.normals * self._width, np.eye(len(self._width))
        lengths = np.abs(faces).max(axis=1)
        lengths[lengths == 0] = 1.0
        widths = np.where(self._width > 0, self._width, 1.0)
        prices = np.concatenate([self._room / lengths, self._up / widths, self._down / widths])
        matrix = np.hstack([faces.T / lengths, eye, -eye])
        columns = np.zeros(len(prices)), np.full(len(prices), np.inf)
        found = solve_each(matrix, prices, (directions, directions), columns).values
        if found is None:
            return np.zeros((len(directions), len(faces)))
        return np.maximum(found[:, : len(faces)], 0.0) / lengths
