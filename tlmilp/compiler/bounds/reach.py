"""A box for each step that holds every admissible planned run.

Interval arithmetic rounded outward only ever adds runs, so what a box rules out no plan can do.
"""

from dataclasses import dataclass, replace

import numpy as np

from tlmilp.compiler.halfspaces import Halfspaces
from tlmilp.compiler.tighten import accumulate
from tlmilp.model.numeric.dynamics import Dynamics, Start
from tlmilp.tolerances import NOISE, ROUNDING, TIE

# Stands in for infinity while multiplying, where 0 * inf would give NaN.
HUGE = 1e100


@dataclass(frozen=True)
class Boxes:
    """Bounds on (states, inputs), a row a step, with HUGE for none. The last row repeats the last input's bounds."""

    low: np.ndarray
    high: np.ndarray

    @property
    def is_empty(self) -> bool:
        return bool((self.low > self.high + TIE + NOISE * np.abs(self.high)).any())

    def within(self, low: np.ndarray, high: np.ndarray) -> "Boxes":
        return Boxes(np.maximum(self.low, low), np.minimum(self.high, high))

    def ranges(self, rows: Halfspaces) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest left side of each row at each step."""
        up = replace(rows, normals=np.maximum(rows.normals, 0))
        down = replace(rows, normals=np.minimum(rows.normals, 0))
        least = up.values(self.low) + down.values(self.high)
        return unbounded(least), unbounded(up.values(self.high) + down.values(self.low))

    def absorb(self, rows: Halfspaces) -> "Boxes":
        """Take in the rows that read one signal."""
        row, step = np.nonzero(np.isfinite(rows.limits))
        return bounded_by(self, rows, row, step, rows.limits[row, step])[0]


def unbounded(values: np.ndarray) -> np.ndarray:
    """Turn what HUGE has become back into infinity."""
    return np.where(np.abs(values) > HUGE**0.5, np.copysign(np.inf, values), values)


def bounded_by(
    boxes: Boxes, rows: Halfspaces, row: np.ndarray, step: np.ndarray, limits: np.ndarray
) -> tuple[Boxes, np.ndarray]:
    """Take in those of the given rows at the given steps that read one signal, and say which they were."""
    normals = rows.normals_at(row, step)
    single = np.count_nonzero(normals, axis=1) == 1
    signal = np.abs(normals[single]).argmax(axis=1)
    weight = normals[single, signal]
    bound = np.clip(limits[single] / weight, -HUGE, HUGE)
    reads_earlier = (signal >= rows.states) & (rows.held[row[single]] | (step[single] == rows.limits.shape[1] - 1))
    steps, upper = step[single] - reads_earlier, weight > 0
    low, high = boxes.low.copy(), boxes.high.copy()
    np.minimum.at(high, (steps[upper], signal[upper]), bound[upper])
    np.maximum.at(low, (steps[~upper], signal[~upper]), bound[~upper])
    return Boxes(low, high), single


def open_boxes(dynamics: Dynamics, start: Start, helpers: np.ndarray) -> Boxes:
    """No bound yet, except that the start is fixed, and that the last signals have these bounds: (helpers, 2)."""
    size = dynamics.A.shape[1]
    high = np.full((dynamics.horizon + 1, dynamics.transition.shape[2]), HUGE)
    low = -high
    low[0, :size] = high[0, :size] = start.state
    first = high.shape[1] - len(helpers)
    low[:, first:], high[:, first:] = np.clip(helpers, -HUGE, HUGE).T
    return Boxes(low, high)


def _signed_split(matrices: np.ndarray) -> np.ndarray:
    """The map that takes (high, -low) of a box to (high, -low) of its image."""
    up, down = np.maximum(matrices, 0), np.maximum(-matrices, 0)
    return np.concatenate([np.concatenate([up, down], axis=-1), np.concatenate([down, up], axis=-1)], axis=-2)


def interval_dynamics(boxes: Boxes, dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """The dynamics on (high, -low) of a box of states: their matrices, and what inputs and drift add at each step."""
    size, last = dynamics.A.shape[1], len(boxes.low) - 1
    inputs = np.hstack([boxes.high[:-1, size:], -boxes.low[:-1, size:]])
    drift = dynamics.drift[:last]
    pushes = (_signed_split(dynamics.B[:last]) @ inputs[..., None])[..., 0] + np.hstack([drift, -drift])
    return _signed_split(dynamics.A), pushes + ROUNDING * np.abs(pushes)


def propagate(boxes: Boxes, dynamics: Dynamics) -> Boxes:
    """Interval arithmetic forward through the dynamics, clipped at each step."""
    size, last = dynamics.A.shape[1], len(boxes.low) - 1
    on_states, pushes = interval_dynamics(boxes, dynamics)
    ends = np.hstack([boxes.high[:, :size], -boxes.low[:, :size]])
    with np.errstate(over="ignore", invalid="ignore"):  # an empty box may run away; fmin skips the NaN
        for step in range(last):
            np.fmin(ends[step + 1], on_states[step % len(on_states)] @ ends[step] + pushes[step], out=ends[step + 1])
    ends = np.clip(unbounded(ends), -HUGE, HUGE)
    low, high = np.hstack([-ends[:, size:], boxes.low[:, size:]]), np.hstack([ends[:, :size], boxes.high[:, size:]])
    if last == dynamics.horizon:
        low[-1, size:], high[-1, size:] = low[-2, size:], high[-2, size:]
    return Boxes(low, high)


def input_reach(directions: np.ndarray, boxes: Boxes, dynamics: Dynamics, start: Start) -> tuple[np.ndarray, ...]:
    """The exact range of `directions @ state` if only the inputs' box bound it.

    Boxes swell under rotation; this does not.
    """
    size = dynamics.A.shape[1]
    low, high = boxes.low[:-1, size:].min(axis=0), boxes.high[:-1, size:].max(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        middle = np.vstack([start.state, np.empty((dynamics.horizon, size))])
        for step in range(dynamics.horizon):
            middle[step + 1] = dynamics.advance(step, middle[step], (low + high) / 2, dynamics.disturbance.centre)
        centre = (directions * middle).sum(axis=2)
        radius = accumulate(
            directions, dynamics.A, dynamics.B, lambda d: np.abs(d) @ ((high - low) / 2), dynamics.horizon
        )
        radius += ROUNDING * np.arange(dynamics.horizon + 1) * (radius + np.abs(centre))
        known = np.abs(centre) + radius < HUGE**0.5
        return np.where(known, centre - radius, -np.inf), np.where(known, centre + radius, np.inf)
