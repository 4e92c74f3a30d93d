"""The set that each step's disturbance lies in."""

import numpy as np

from tlmilp.errors import InputError


class DisturbanceSet:
    """The box `low <= w <= high`, cut by `normals @ w <= offsets` if those have rows."""

    def __init__(
        self, names: tuple[str, ...], low: np.ndarray, high: np.ndarray, normals: np.ndarray, offsets: np.ndarray
    ) -> None:
        self.names, self.low, self.high = names, low, high
        self.normals, self.offsets = normals, offsets
        self.is_box = len(offsets) == 0
        self._farthest_points: dict[bytes, np.ndarray] = {}
        if not self.is_box:
            corners = self.farthest(np.vstack([np.eye(len(names)), -np.eye(len(names))]))
            self.low, self.high = corners.min(axis=0), corners.max(axis=0)
        for name, width in zip(names, self.high - self.low, strict=True):
            if width == np.inf:
                raise InputError(f"the disturbance '{name}' is unbounded. Give it bounds [low, high].")
        self.centre = (self.low + self.high) / 2
        if not self.is_box and not (normals @ self.centre < offsets).all():
            self.centre = corners.mean(axis=0)
        self.is_point = bool((self.low == self.high).all())

    def farthest(self, directions: np.ndarray) -> np.ndarray:
        """For each direction (last axis), a point of the set that lies farthest along it."""
        if self.is_box:
            return np.where(directions >= 0, self.high, self.low)
        flat = directions.reshape(-1, len(self.names))
        units = flat / np.maximum(np.abs(flat).max(axis=1, keepdims=True), 1e-300)
        new = {key: unit for unit in units if (key := unit.tobytes()) not in self._farthest_points}
        if new:
            self._farthest_points.update(zip(new, self._solve(np.array(list(new.values()))), strict=True))
        return np.array([self._farthest_points[unit.tobytes()] for unit in units]).reshape(directions.shape)

    def _solve(self, directions: np.ndarray) -> np.ndarray:
        """One block-diagonal LP serves every direction."""
        from scipy.optimize import linprog
        from scipy.sparse import eye, kron

        count = len(directions)
        # Solver tolerances are absolute, so work in units of the set's size.
        lengths = np.maximum(np.abs(self.normals).max(axis=1), 1e-300)
        sizes = np.abs(np.concatenate([self.low, self.high, self.offsets / lengths]))
        sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
        unit = sizes.min() if len(sizes) else 1.0
        answer = linprog(
            -directions.ravel(),
            A_ub=kron(eye(count), self.normals / lengths[:, None]),
            b_ub=np.tile(self.offsets / lengths / unit, count),
            bounds=np.tile(np.column_stack([self.low, self.high]) / unit, (count, 1)),
            options={"dual_feasibility_tolerance": 1e-10, "presolve": False},
        )
        if answer.status != 0:
            cause = "is empty. Loosen" if answer.status == 2 else "is unbounded. Add to"
            raise InputError(f"the set of the disturbances {', '.join(self.names)} {cause} its constraints.")
        return answer.x.reshape(directions.shape) * unit

    def rise(self, directions: np.ndarray) -> np.ndarray:
        """The support function about the centre: max of direction . (w - centre)."""
        if self.is_box:
            return np.abs(directions) @ ((self.high - self.low) / 2)
        return ((self.farthest(directions) - self.centre) * directions).sum(axis=-1)

    def scaled(self, share: float) -> "DisturbanceSet":
        """The set shrunk about its centre."""
        low, high = (self.centre + share * (end - self.centre) for end in (self.low, self.high))
        middle = self.normals @ self.centre
        return DisturbanceSet(self.names, low, high, self.normals, middle + share * (self.offsets - middle))

    def sample(self, random: np.random.Generator, shape: tuple[int, ...], extreme: bool) -> np.ndarray:
        """Random points of the set, or random vertices."""
        size = len(self.names)
        if self.is_box:
            shares = random.random((*shape, size))
            return self.low + (shares.round() if extreme else shares) * (self.high - self.low)
        vertices = self.farthest(np.random.default_rng(0).normal(size=(32 * size, size)))
        if extreme:
            return vertices[random.integers(len(vertices), size=shape)]
        corners = vertices[random.integers(len(vertices), size=(*shape, size + 1))]
        return (random.dirichlet(np.ones(size + 1), size=shape)[..., None] * corners).sum(axis=-2)
