"""Seeded random problems of kinds that the twenty fixed ones lack. A new seed gives problems nobody has tuned to."""

from collections.abc import Callable

import numpy as np

from tlmilp import Polytope, Problem, System

Random = np.random.Generator


def point_mass(start: np.ndarray, wind: float = 0.0) -> System:
    return System.from_text(
        {"x": "x + vx + wx", "y": "y + vy + wy", "vx": "vx + ax", "vy": "vy + ay"},
        {"x": start[0], "y": start[1], "vx": 0, "vy": 0},
        inputs={"ax": (-0.5, 0.5), "ay": (-0.5, 0.5)},
        disturbances={"wx": (-wind, wind), "wy": (-wind, wind)},
        bounds={"x": (0, 10), "y": (0, 10), "vx": (-1, 1), "vy": (-1, 1)},
    )


def spots(random: Random, count: int, apart: float = 2.4) -> np.ndarray:
    while True:
        points = random.uniform(1, 9, (count, 2)).round(2)
        if (np.linalg.norm(points[:, None] - points, axis=2) + apart * np.eye(count) >= apart).all():
            return points


def square(centre: np.ndarray, half: float) -> Polytope:
    return Polytope.box(x=(centre[0] - half, centre[0] + half), y=(centre[1] - half, centre[1] + half))


def polygon(random: Random, centre: np.ndarray, radius: float) -> Polytope:
    faces = int(random.integers(3, 7))
    angles = random.uniform(0, 6) + 2 * np.pi * (np.arange(faces) + random.uniform(-0.1, 0.1, faces)) / faces
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    return Polytope(["x", "y"], normals, normals @ centre + radius)


def scene(random: Random, goals: str, walls: int, half: float = 0.5) -> tuple[np.ndarray, dict, str]:
    """A start, a square for each letter of `goals`, some walls, and the formula that avoids them."""
    start, *centres = spots(random, 1 + len(goals) + walls)
    regions = {name: square(centre, half) for name, centre in zip(goals, centres, strict=False)}
    regions |= {f"wall{i}": square(centre, 1.0) for i, centre in enumerate(centres[len(goals) :])}
    return start, regions, "G !(" + " | ".join(f"wall{i}" for i in range(walls)) + ")"


def tilted(random: Random, objective: str) -> Problem:
    start, *centres = spots(random, 6, apart=2.8)
    names = ["a", "b", "wall0", "wall1", "wall2"]
    regions = {n: polygon(random, c, 0.9 if "wall" in n else 0.45) for n, c in zip(names, centres, strict=True)}
    return Problem(
        point_mass(start), "G !(wall0 | wall1 | wall2) & F a & F b", regions, horizon=25, objective=objective
    )


def sequence(random: Random, objective: str) -> Problem:
    start, regions, avoid = scene(random, "abc", 2)
    return Problem(point_mass(start), f"{avoid} & F (a & F (b & F c))", regions, horizon=28, objective=objective)


def patrol(random: Random, objective: str) -> Problem:
    start, regions, avoid = scene(random, "ab", 2)
    spec = f"{avoid} & G[0,18] F[0,18] a & G[0,18] F[0,18] b"
    return Problem(point_mass(start), spec, regions, horizon=36, objective=objective)


def response(random: Random, objective: str) -> Problem:
    start, regions, avoid = scene(random, "abc", 2)
    return Problem(point_mass(start), f"{avoid} & F a & F c & G (a -> F b)", regions, horizon=28, objective=objective)


def infeasible(random: Random, objective: str) -> Problem:
    """Four corners, each within reach, but not all of them."""
    corners = np.array([[2, 2], [2, 8], [8, 2], [8, 8]]) + random.uniform(-0.4, 0.4, (4, 2))
    regions = {name: square(corner, 0.5) for name, corner in zip("abcd", corners, strict=True)}
    regions["wall"] = square(random.uniform(4.5, 5.5, 2), 1.0)
    system = point_mass(np.array([random.uniform(4, 6), 1.0]))
    return Problem(system, "G !wall & F a & F b & F c & F d", regions, horizon=17, objective=objective)


def many_states(random: Random, objective: str) -> Problem:
    """Twelve states: in each of three axes a position, a speed with drag, and two lags on the thrust."""
    start, regions, avoid = scene(random, "ab", 2)
    equations, starts, bounds = {}, {}, {}
    for axis, first in zip("xyz", [*start, 1.0], strict=True):
        p, v, a, j = axis, f"v{axis}", f"a{axis}", f"j{axis}"
        equations |= {p: f"{p} + {v}", v: f"0.9*{v} + {a}", a: f"0.3*{a} + 0.7*{j}", j: f"0.2*{j} + 0.8*u{axis}"}
        starts |= {p: first, v: 0, a: 0, j: 0}
        bounds |= {p: (0, 10), v: (-1.2, 1.2)}
    system = System.from_text(equations, starts, inputs={f"u{axis}": (-0.5, 0.5) for axis in "xyz"}, bounds=bounds)
    spec = f"{avoid} & F (a & 3 <= z <= 4) & F (b & 1 <= z <= 2)"
    return Problem(system, spec, regions, horizon=28, objective=objective)


def gusty(random: Random, objective: str) -> Problem:
    """By the horizon, the drift is as wide as the goals."""
    start, regions, avoid = scene(random, "ab", 2, half=0.9)
    return Problem(point_mass(start, wind=0.04), f"{avoid} & F a & F b", regions, horizon=22, objective=objective)


FAMILIES: list[Callable[[Random, str], Problem]] = [tilted, sequence, patrol, response, infeasible, many_states, gusty]


def generate(seed: int, objectives: tuple[str, ...] = ("time", "robustness")) -> dict[str, Problem]:
    return {
        f"{family.__name__}_{objective}": family(np.random.default_rng([seed, index]), objective)
        for index, family in enumerate(FAMILIES)
        for objective in objectives
    }
