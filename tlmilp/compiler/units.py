"""The size of a typical change in each signal, so that tolerances follow the problem's units."""

import numpy as np

from tlmilp.compiler.bounds.reach import Boxes, unbounded
from tlmilp.compiler.halfspaces import Halfspaces
from tlmilp.model.dynamics import Dynamics


def signal_units(rows: Halfspaces, boxes: Boxes, dynamics: Dynamics, start: np.ndarray) -> np.ndarray:
    """A power of ten a signal: its median distance from the start to the spec's half-spaces, at most its range."""
    widths = unbounded(boxes.high - boxes.low).max(axis=0)
    sizes = np.where(widths > 1e-9 * np.abs(start), widths, np.inf)
    normals = rows.normals[:, 0]
    distances = np.abs(rows.limits[:, 0] - normals @ start)
    informative = np.isfinite(distances) & (distances > 1e-9 * np.abs(normals) @ np.abs(start))
    for signal, weights in enumerate(np.abs(normals[informative]).T):
        lengths = np.sort(distances[informative][weights > 0] / weights[weights > 0])
        if len(lengths):
            sizes[signal] = min(sizes[signal], lengths[len(lengths) // 2])
    # A bound like 1e9 means "none": no signal's unit may move another by far more than that one's unit.
    coupling = np.abs(dynamics.transition[0])
    states = len(coupling)
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(min(states, 4)):
            sizes = np.minimum(sizes, (10 * sizes[:states, None] / coupling).min(axis=0))
    known = np.isfinite(sizes)
    sizes[~known] = np.exp(np.log(sizes[known]).mean()) if known.any() else 1.0
    return 10.0 ** np.floor(np.log10(sizes) + 1e-9)


def row_units(rows: Halfspaces, units: np.ndarray) -> np.ndarray:
    sizes = (np.abs(rows.normals) * units).max(axis=(1, 2), initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)
