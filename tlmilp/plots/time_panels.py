"""Signals against time, and the timeline of which propositions hold."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tlmilp.logic import formula as f
from tlmilp.logic.monitor import Monitor
from tlmilp.plots.scene import COLOURS, Scene, shortened

MOST_ROWS = 24


def draw_signal(panel: Axes, scene: Scene, name: str) -> None:
    steps, is_input = np.arange(scene.length), name in scene.inputs
    style = "steps-post" if is_input else "default"
    if name in scene.tube:
        panel.fill_between(
            steps, *scene.tube[name], step="post" if is_input else None, color=COLOURS["path"], alpha=0.22, linewidth=0
        )
    if name in scene.runs:
        panel.plot(steps, scene.runs[name].T, drawstyle=style, color="0.25", alpha=0.2, linewidth=0.5)
    marker = "o" if scene.length <= 60 and not is_input else ""
    panel.plot(
        steps, scene.trace[name], drawstyle=style, color=COLOURS["path"], linewidth=1.3, marker=marker, markersize=2
    )
    low, high = panel.get_ylim()
    reach = 20 * max(high - low, abs(high), abs(low))  # a far-off limit would flatten the signal
    for bound in scene.bounds.get(name, ()):
        if low - reach < bound < high + reach:
            panel.axhline(bound, color="0.35", linestyle="--", linewidth=0.8)
    for level, role in _thresholds(scene, name):
        if low - reach < level < high + reach:
            panel.axhline(level, color=COLOURS[role], linestyle=":", linewidth=1.1)
    for first, length in _stretches(np.isin(steps, scene.failing_steps(name)))[:500]:
        panel.axvspan(first, first + length, color=COLOURS["obstacle"], alpha=0.15, linewidth=0)
    panel.set_ylabel(shortened(name, 16), fontsize=9)
    _mark_steps(panel, scene)


def _thresholds(scene: Scene, name: str) -> list[tuple[float, str]]:
    """The constants that sets on this signal alone compare it with."""
    levels = set()
    for subject in scene.subjects:
        if set(f.signals_in(subject.formula)) != {name}:
            continue
        for node in f.walk(subject.formula):
            if isinstance(node, f.Comparison) and any(side == f.Side(((name, 1.0),)) for side in node.sides):
                levels |= {(side.constant, subject.role) for side in node.sides if not side.terms}
    return sorted(levels)[:MOST_ROWS]


def draw_timeline(panel: Axes, scene: Scene) -> None:
    monitor, shown = (
        Monitor(scene.trace, scene.length, inputs=scene.inputs, units=scene.units),
        scene.subjects[:MOST_ROWS],
    )
    for row, subject in enumerate(shown):
        panel.axhline(row, color="0.88", linewidth=0.8, zorder=0)
        panel.broken_barh(_stretches(monitor.holds(subject.formula)), (row - 0.35, 0.7), color=COLOURS[subject.role])
    panel.set_yticks(range(len(shown)), [shortened(subject.label, 24) for subject in shown])
    panel.set_ylim(len(shown) - 0.4, -0.6)
    hidden = len(scene.subjects) - len(shown)
    panel.set_title("holds" + (f" ({hidden} more not shown)" if hidden else ""), fontsize=9, loc="left")
    _mark_steps(panel, scene)


def _stretches(holds: np.ndarray) -> list[tuple[float, float]]:
    starts, ends = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2).T
    return list(zip(starts - 0.5, ends - starts, strict=True))


def _mark_steps(panel: Axes, scene: Scene) -> None:
    if scene.completion_step:
        panel.axvline(scene.completion_step, color="0.2", linewidth=0.7)
    panel.set_xlim(-0.5, scene.length - 0.5)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6, steps=[1, 2, 5, 10]))
    panel.tick_params(labelsize=8)
