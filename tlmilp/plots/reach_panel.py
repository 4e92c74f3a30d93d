"""An infeasible problem against time: what a signal can reach, and what is asked of it."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from tlmilp.logic import formula as f
from tlmilp.logic.monitoring.monitor import Monitor
from tlmilp.logic.names import STEP
from tlmilp.logic.walking import signals_in, walk
from tlmilp.plots.scene import COLOURS, Scene, shortened
from tlmilp.plots.time_panels import mark_time

_LEVELS = 400


def draw_reach(panel: Axes, scene: Scene, name: str) -> None:
    low, high = scene.reach[name]
    asked = [one for one in scene.subjects if set(signals_in(one.formula)) - {STEP} == {name}]
    sides = [side for one in asked for node in walk(one.formula) for side in getattr(node, "sides", ())]
    marks = [
        *(side.constant for side in sides if side.is_constant and isinstance(side.constant, float)),
        *scene.bounds.get(name, ()),
    ]
    shown = np.concatenate(
        [low, high, [mark for mark in marks if name in scene.inputs or mark not in scene.bounds.get(name, ())]]
    )
    bottom, top = np.array([[1.12, -0.12], [-0.12, 1.12]]) @ _span(shown[np.isfinite(shown)])
    steps, levels = np.arange(scene.length), np.linspace(bottom, top, _LEVELS)
    handles = [Patch(color=COLOURS["path"], alpha=0.35, label="within reach, at best")]
    for subject in asked:
        holds = Monitor({name: levels[:, None] + 0 * steps}, scene.length, units=scene.units).holds(subject.formula)
        is_read = np.any(
            [(steps >= first) & (steps <= last) for first, last in _windows(scene.formula, subject.formula)], axis=0
        )
        colour, extent = COLOURS[subject.role], (-0.5, scene.length - 0.5, bottom, top)
        panel.imshow(
            np.where(holds & is_read, 1.0, np.nan),
            ListedColormap([colour]),
            alpha=0.25,
            origin="lower",
            extent=extent,
            aspect="auto",
            interpolation="nearest",
        )
        verb = "avoid" if subject.role == "obstacle" else "asked"
        handles.append(Patch(color=colour, alpha=0.25, label=f"{verb}: {shortened(subject.label, 24)}"))
    low, high = np.clip(low, bottom - 1, top + 1), np.clip(high, bottom - 1, top + 1)
    panel.fill_between(
        steps, low, high, where=(low <= high).tolist(), interpolate=True, color=COLOURS["path"], alpha=0.35, linewidth=0
    )
    panel.plot(steps, low, steps, high, color=COLOURS["path"], linewidth=1)
    for bound in scene.bounds.get(name, ()):
        panel.axhline(np.clip(bound, bottom - 1, top + 1), color="0.35", linestyle="--", linewidth=0.8)
    if scene.conflict_step is not None:
        line = panel.axvline(
            scene.conflict_step, color="black", linewidth=1, label=f"hopeless by step {scene.conflict_step}"
        )
        handles.append(line)  # type: ignore[arg-type]
    panel.legend(handles=handles[:6], fontsize=7, framealpha=0.8)
    panel.set(ylim=(bottom, top))
    panel.set_ylabel(shortened(name, 16), fontsize=9)
    mark_time(panel, scene)


def _span(values: np.ndarray) -> np.ndarray:
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    return np.array([low, high]) + (low == high) * np.array([-1.0, 1.0]) * max(abs(low) / 10, 1.0)


def _windows(formula: f.Formula, part: f.Formula, first: float = 0, last: float = 0) -> Iterator[tuple[float, float]]:
    """The steps at which the formula may read the part."""
    if (
        formula is part
        or (isinstance(formula, f.Named) and formula.name == getattr(part, "name", None))
        or formula == part
    ):
        yield first, last
        return
    is_timed = hasattr(formula, "window") or isinstance(formula, f.WeakUntil | f.Previous)
    window = (
        f.Window(1, 1)
        if isinstance(formula, f.Next | f.WeakNext)
        else getattr(formula, "window", f.Window(0, np.inf if is_timed else 0))
    )
    for index, child in enumerate(formula.children):
        is_kept_up = index == 0 and len(formula.children) > 1
        steps = (
            (0, last) if isinstance(formula, f.PAST) else (first + window.low * (not is_kept_up), last + window.high)
        )
        yield from _windows(child, part, *steps)
