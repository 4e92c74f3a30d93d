"""Seeded mazes, forests, tours and teams of the size that people publish."""

import itertools

import networkx
import numpy as np

from benchmarks.families import Random
from tlmilp import Polytope, Problem, System
from tlmilp_robot import RobotDomain

_ROOM, _WALL, _DOORWAY = 3.0, 0.6, 0.9


def maze(random: Random, objective: str, angle: float = 0.0) -> Problem:
    """Four by four rooms joined as a random tree, with three locked doors on the way out. Each key is off the way."""
    grid = networkx.grid_2d_graph(4, 4)
    networkx.set_edge_attributes(grid, dict(zip(grid.edges, random.random(len(grid.edges)), strict=True)), "weight")
    tree = networkx.minimum_spanning_tree(grid)
    way = max(networkx.shortest_path(tree, (0, 0)).values(), key=len)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    def box(centre: np.ndarray, half: np.ndarray | float) -> Polytope:
        return Polytope(["x", "y"], np.vstack([turn.T, -turn.T]), np.concatenate([centre + half, half - centre]))

    walls, doorways = [], {}
    for first, second in grid.edges:
        across = np.subtract(second, first)
        along, middle = 1 - across, _ROOM * np.add(first, second) / 2
        ends, gap = [-(_ROOM + _WALL) / 2, (_ROOM + _WALL) / 2], random.uniform(-0.6, 0.6)
        if tree.has_edge(first, second):
            ends[1:1] = [gap - _DOORWAY / 2, gap + _DOORWAY / 2]
            doorways[frozenset([first, second])] = box(middle + gap * along, (_WALL * across + _DOORWAY * along) / 2)
        for low, high in zip(ends[::2], ends[1::2], strict=True):
            walls.append(box(middle + along * (low + high) / 2, (_WALL * across + (high - low) * along) / 2))
    sets, spec = {f"wall{index}": wall for index, wall in enumerate(walls)}, ["F goal"]
    spec += [f"G !{name}" for name in sets]
    for number, place in enumerate(sorted(random.choice(range(1, len(way) - 1), 3, replace=False))):
        near_side = networkx.node_connected_component(
            networkx.restricted_view(tree, [], [tuple(way[place : place + 2])]), way[0]
        )
        rooms = sorted(near_side - set(way)) or sorted(near_side)
        room = _ROOM * np.array(rooms[random.integers(len(rooms))])
        sets[f"door{number}"] = doorways[frozenset(way[place : place + 2])]
        sets[f"key{number}"] = box(room + random.uniform(-0.7, 0.7, 2), 0.3)
        spec.append(f"(!door{number} U key{number})")
    sets["goal"] = box(_ROOM * np.array(way[-1]), 0.4)
    system = System.from_text(
        {"x": "x + vx", "y": "y + vy"},
        {"x": 0, "y": 0},
        inputs=dict.fromkeys(["vx", "vy"], (-0.55, 0.55) if not angle else (-0.42, 0.42)),  # less than a door is thick
        constraints=[box(np.full(2, 1.5 * _ROOM), 2 * _ROOM - _WALL / 2)],
    )
    return Problem(system, " & ".join(spec), sets, horizon=240, objective=objective, between_samples=True)


def _robots(size: float, starts: np.ndarray, spec: str, horizon: int, objective: str, **tables: dict) -> Problem:
    robots = {
        f"r{index}": {"start": start.tolist(), "radius": 0.25, "max_speed": 1.0, "max_acceleration": 0.5}
        for index, start in enumerate(starts)
    }
    scenario = RobotDomain().build({"workspace": [[0, size]] * 2, "robots": robots, **tables}, horizon)
    return scenario.problems[""].replace(spec=spec, objective=objective)


def _squares(stem: str, centres: np.ndarray, half: float) -> dict:
    return {f"{stem}{i}": {"box": np.column_stack([c - half, c + half]).tolist()} for i, c in enumerate(centres)}


def forest(random: Random, objective: str) -> Problem:
    """Two far corners, past forty tilted blocks."""
    sites, blocks = np.array([[28.0, 28.0], [2.0, 28.0], [1.0, 1.0]]), {}
    while len(blocks) < 40:
        centre, angles = random.uniform(2, 28, 2), random.uniform(0, 2) + np.pi / 2 * np.arange(4)
        if np.abs(sites - centre).max(axis=1).min() > 3:
            corners = centre + random.uniform(0.7, 1.4) * np.column_stack([np.cos(angles), np.sin(angles)])
            blocks[f"o{len(blocks)}"] = {"polygon": corners.tolist()}
    regions = _squares("g", sites[:2], 1.0)
    return _robots(30.0, sites[2:], "F r0.g0 & F r0.g1", 75, objective, obstacles=blocks, regions=regions)


def tour(random: Random, objective: str) -> Problem:
    """Ten sites in any order."""
    regions = _squares("t", random.uniform(1, 14, (10, 2)), 0.7)
    spec = " & ".join(f"F r0.{name}" for name in regions)
    return _robots(15.0, np.array([[0.5, 0.5]]), spec, 70, objective, regions=regions)


def team(random: Random, objective: str) -> Problem:
    """Ten robots each go to a place of their own and stay, among three pillars."""
    places = random.permutation(list(itertools.product(np.arange(1.0, 14, 2), repeat=2))) + random.uniform(
        -0.2, 0.2, (49, 2)
    )
    tables = {"regions": _squares("g", places[10:20], 0.6), "obstacles": _squares("pillar", places[20:23], 0.7)}
    return _robots(14.0, places[:10], " & ".join(f"F G r{i}.g{i}" for i in range(10)), 26, objective, **tables)


def generate(seed: int) -> dict[str, Problem]:
    families = {
        "maze": maze,
        "tilted_maze": lambda random, objective: maze(random, objective, random.uniform(0.2, 0.7)),
        "forest": forest,
        "tour": tour,
        "team": team,
    }
    return {
        f"{name}_{objective}": family(np.random.default_rng([seed, index]), objective)
        for index, (name, family) in enumerate(families.items())
        for objective in ("time", "effort")
    }
