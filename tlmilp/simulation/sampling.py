"""Random disturbances. Vertices are found by walking, with no LP, so a simulation checks the solvers too."""

import numpy as np

from tlmilp.model.numeric.disturbance import DisturbanceSet
from tlmilp.model.numeric.instance import Instance
from tlmilp.tolerances import NOISE

_VERTICES_A_DIMENSION = 32


def draw_disturbances(instance: Instance, runs: range, seed: tuple[int, ...]) -> np.ndarray:
    """(runs, steps, disturbances). Runs take turns: one vertex throughout, a vertex a step, and anywhere in the set."""
    random = np.random.default_rng([*seed, runs.start])
    disturbance, shape = instance.dynamics.disturbance, (len(runs), instance.horizon)
    drawn = sample(disturbance, random, shape, extreme=True)
    kind = np.array(runs) % 3
    drawn[kind == 0] = drawn[kind == 0, :1]
    drawn[kind == 2] = sample(disturbance, random, shape, extreme=False)[kind == 2]
    return drawn


def draw_errors(instance: Instance, runs: range, seed: tuple[int, ...]) -> np.ndarray:
    """(runs, states): how far each run starts from the plan. Two in three start at a corner of the range."""
    spread = instance.start.spread
    shares = np.random.default_rng([*seed, runs.start, 1]).uniform(-1, 1, (len(runs), spread.shape[1]))
    return np.where(np.array(runs)[:, None] % 3 == 2, shares, np.sign(shares)) @ spread.T


def sample(
    disturbance: DisturbanceSet, random: np.random.Generator, shape: tuple[int, ...], extreme: bool
) -> np.ndarray:
    """Random points of the set, or random vertices."""
    size = len(disturbance.names)
    if disturbance.is_box:
        shares = random.random((*shape, size))
        return disturbance.low + (shares.round() if extreme else shares) * (disturbance.high - disturbance.low)
    vertices = _vertices(disturbance, _VERTICES_A_DIMENSION * size)
    if extreme:
        return vertices[random.integers(len(vertices), size=shape)]
    corners = vertices[random.integers(len(vertices), size=(*shape, size + 1))]
    return (random.dirichlet(np.ones(size + 1), size=shape)[..., None] * corners).sum(axis=-2)


def _vertices(disturbance: DisturbanceSet, count: int) -> np.ndarray:
    """From the centre, go at random until a face is met, and on along that face, until no direction is left."""
    size, widths = len(disturbance.names), disturbance.high - disturbance.low
    normals = np.vstack([disturbance.normals, np.eye(size), -np.eye(size)])
    room = np.concatenate([disturbance.offsets, disturbance.declared[1], -disturbance.declared[0]])
    room, normals = np.maximum(room - normals @ disturbance.centre, 0.0), normals * widths
    lengths = np.linalg.norm(normals, axis=1)
    room, normals = room[lengths > 0] / lengths[lengths > 0], normals[lengths > 0] / lengths[lengths > 0, None]
    random, points = np.random.default_rng(0), np.zeros((count, size))
    for point in points:
        free = np.diag((widths > 0).astype(float))  # projects onto the directions that stay on the faces met so far
        for _ in range(np.count_nonzero(widths)):
            direction = free @ random.normal(size=size)
            rates = normals @ direction
            travel = np.divide(room - normals @ point, rates, out=np.full(len(room), np.inf), where=rates > NOISE)
            point += max(travel.min(), 0.0) * direction
            blocked = free @ normals[travel.argmin()]
            free -= np.outer(blocked, blocked) / (blocked @ blocked)
    return disturbance.centre + widths * points
