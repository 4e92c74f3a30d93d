"""Seeded office floors of 400 x 400 pixels with twelve rooms, clean or as a scanner would leave them."""

import tempfile
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

import tlmilp
from benchmarks.report import table

FREE, WALL, UNKNOWN = 254, 0, 205
RESOLUTION = 0.05
_SCENARIO = """domain = "robot"
map = "office.yaml"
horizon = 80
spec = "F far"
objective = "feasible"

[robots.r1]
start = [{0[0]}, {0[1]}]
radius = 0.2
max_speed = 0.8
max_acceleration = 0.4

[regions]
far = {{ circle = {{ centre = [{1[0]}, {1[1]}], radius = 0.6 }} }}
"""


def office(seed: int) -> np.ndarray:
    """Three rows of four rooms, a corridor round the middle one, and a desk in each room. Row 0 is south."""
    random, pixels = np.random.default_rng(seed), np.full((400, 400), FREE, dtype=np.uint8)
    for bottom, top, left, right, doors in ((0, 104, 0, 400, "n"), (140, 260, 40, 360, "ns"), (296, 400, 0, 400, "s")):
        edges = np.linspace(left, right - 4, 5).astype(int) + np.pad(random.integers(-9, 10, 3), 1)
        pixels[[*range(bottom, bottom + 4), *range(top - 4, top)], left:right] = WALL
        for west, east in pairwise(edges):
            pixels[bottom:top, [*range(west, west + 4), *range(east, east + 4)]] = WALL
            door, row = random.integers(west + 10, east - 28), top - 4 if random.choice(list(doors)) == "n" else bottom
            pixels[row : row + 4, door : door + 20] = FREE
            x, y, width = (
                random.integers(west + 24, east - 34),
                random.integers(bottom + 38, top - 50),
                random.integers(8, 20),
            )
            pixels[y : y + 14, x : x + width] = WALL
    pixels[:, [*range(4), *range(396, 400)]] = WALL
    return pixels


def scanned(pixels: np.ndarray, seed: int, degrees: float) -> np.ndarray:
    """With ragged walls, and turned anticlockwise about its centre."""
    is_bump = ndimage.binary_dilation(pixels == WALL) & (np.random.default_rng(seed).random(pixels.shape) < 0.3)
    return np.asarray(ndimage.rotate(np.where(is_bump, WALL, pixels), -degrees, order=0, cval=UNKNOWN), dtype=np.uint8)


def save(pixels: np.ndarray, folder: Path, image: str = "office.pgm") -> None:
    """With its centre at (10, 10)."""
    Image.fromarray(pixels[::-1]).save(folder / image)
    x, y = 10 - RESOLUTION * np.array(pixels.shape[::-1]) / 2
    lines = [f"image: {image}", f"resolution: {RESOLUTION}", f"origin: [{x:g}, {y:g}, 0]", "negate: 0"]
    (folder / "office.yaml").write_text("\n".join([*lines, "occupied_thresh: 0.65", "free_thresh: 0.196", ""]))


def crossing(folder: Path, degrees: float = 0.0) -> Path:
    """From one corner room to the opposite one."""
    turn = np.exp(1j * np.radians(degrees))
    ends = [(10 + (corner * turn).real, 10 + (corner * turn).imag) for corner in (-9 - 9j, 9 + 9j)]
    (folder / "crossing.toml").write_text(_SCENARIO.format(*ends))
    return folder / "crossing.toml"


def _rows(seeds: range) -> Iterator[list[Any]]:
    for kind, degrees in (("clean", None), ("ragged", 0.0), ("ragged, turned by 23°", 23.0)):
        times = []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as name:
                save(office(seed) if degrees is None else scanned(office(seed), seed, degrees), Path(name))
                started = time.perf_counter()
                result = tlmilp.solve(tlmilp.load(crossing(Path(name), degrees or 0.0)), time_limit=20, explain=False)
                times.append(time.perf_counter() - started if result.has_plan else np.inf)
        yield [kind, len(times), float(np.median(times)), max(times)]


def run(seeds: range = range(100, 108)) -> None:
    table("Floor plans: from the file to a verified plan", ["maps", "count", "median, s", "slowest, s"], _rows(seeds))
