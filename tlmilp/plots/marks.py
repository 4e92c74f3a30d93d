"""Marks in a plane that a domain's pictures can use too."""

from typing import Any

import numpy as np

_LOOP, _REACH = "#8e44ad", "#1f5fa8"
_ARROWS, _BOXES = 8, 4


def draw_loop(panel: Any, points: np.ndarray, label: str | None = None) -> None:
    """A plan's loop, with arrows along it and a ring where it starts. `points` is (steps, 2)."""
    panel.plot(*points.T, color=_LOOP, linewidth=2.2, marker="o", markersize=3, label=label)
    panel.plot(*points[0], "o", color=_LOOP, markerfacecolor="none", markersize=12, markeredgewidth=1.6)
    travelled = np.append(0.0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    for step in set(np.searchsorted(travelled, (np.arange(_ARROWS) + 0.5) / _ARROWS * travelled[-1]).tolist()) - {0}:
        arrow = {"arrowstyle": "-|>", "color": _LOOP, "linewidth": 0, "mutation_scale": 18, "shrinkA": 0, "shrinkB": 0}
        panel.annotate("", points[step], points[step - 1], arrowprops=arrow)


def draw_reach_boxes(panel: Any, reach: np.ndarray, last: int) -> None:
    """The `reach` of two signals, (2, 2, steps), at a few steps up to `last`."""
    from matplotlib.patches import Rectangle

    reach = np.clip(reach, -1e30, 1e30)
    for step in sorted({round(last * (box + 1) / _BOXES) for box in range(_BOXES)}, reverse=True):
        low, high = reach[..., step].T
        if (low <= high).all():
            label = f"within reach by step {step}, at best" if step == last else None
            panel.add_patch(
                Rectangle(low, *(high - low), facecolor=(_REACH, 0.08), edgecolor=(_REACH, 0.6), label=label)
            )
