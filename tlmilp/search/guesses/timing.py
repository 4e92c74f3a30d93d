"""The same path at another pace. *Knots* are the steps at which something happens; they stay on whole steps."""

import numpy as np


def retimed(run: np.ndarray, knots: np.ndarray, durations: np.ndarray, length: int) -> np.ndarray:
    """`length` samples, with the stretches between knots given new durations. What follows them only shifts."""
    moved = knots[0] + np.append(0, durations.cumsum())
    steps = np.arange(length)
    times = np.interp(steps, moved, knots) + np.minimum(steps - moved[0], 0) + np.maximum(steps - moved[-1], 0)
    times = np.minimum(times, len(run) - 1)
    before = times.astype(int)
    share = (times - before)[:, None]
    return run[before] * (1 - share) + run[np.minimum(before + 1, len(run) - 1)] * share


def apportioned(weights: np.ndarray, total: int, least: int = 1) -> np.ndarray:
    """Whole durations in about these proportions. Each gets `least` first, if there are enough."""
    least *= total >= least * len(weights)
    rest = np.maximum(weights - least * min(weights.sum() / max(total, 1), 1.0), 0.0) + np.finfo(float).eps
    return least + np.diff(np.rint(rest.cumsum() / rest.sum() * (total - least * len(weights))), prepend=0).astype(int)
