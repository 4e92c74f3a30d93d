"""The workspace from above, and from the side in 3-D, as a still or an animation."""

import textwrap
from typing import Any

import numpy as np
import shapely
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Polygon, Rectangle
from matplotlib.transforms import Affine2D

from tlmilp import Result
from tlmilp.plugin import Simulation, draw_loop, draw_reach_boxes, new_figure
from tlmilp_robot.map_file import Grid
from tlmilp_robot.shapes import Shape
from tlmilp_robot.world import World

_ROLES = {"goal": ("#2e9e5b", "wanted"), "obstacle": ("#c8453c", "avoided"), "both": ("#d99a1c", "either")}
_ROLES["unused"] = ("0.6", "not in the spec")
_ROBOT_COLOURS = ("#1f5fa8", "#8e44ad", "#e67e22", "#16a085", "#7f5539", "#d63384")
_MOST_FRAMES = 90


class _Scene:
    def __init__(self, world: World, plan: Result, note: str = "") -> None:
        self.world, self.plan = world, plan
        self.views = [[0, 1], [0, 2]][: len(world.axes) - 1]
        sizes = np.maximum(world.high - world.low, 1e-9)
        heights = [np.clip(7 * sizes[view[1]] / sizes[0], 1.5, 8.0 / len(self.views)) for view in self.views]
        self.figure = new_figure(7.5, sum(heights) + 1.5)
        self.panels = self.figure.subplots(len(self.views), squeeze=False, height_ratios=heights)[:, 0]
        outcome = f"completes at step {plan.completion_step}" if plan.has_plan else ""
        outcome = outcome if plan.loop_start is None else f"loops from step {plan.loop_start}"
        spec = textwrap.shorten(str(plan.problem.spec), 90, placeholder="…")
        self.figure.suptitle(f"{spec}\n" + ", ".join(filter(None, [plan.status, outcome, note])), fontsize=10)
        self.colours = {name: _ROBOT_COLOURS[index % len(_ROBOT_COLOURS)] for index, name in enumerate(world.robots)}
        self.paths = {
            name: self.of_robot(plan.states, name) if plan.has_plan else np.array([robot.start])
            for name, robot in world.robots.items()
        }
        self.roles, in_spec = {}, plan.problem.roles
        for name in world.obstacles | world.regions:
            found = {in_spec[key] for robot in world.robots if (key := f"{robot}.{name}") in in_spec}
            self.roles[name] = found.pop() if len(found) == 1 else "both" if found else "unused"
        for panel, view in zip(self.panels, self.views, strict=True):
            (left, bottom), (right, top) = world.low[view], world.high[view]
            panel.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel="x", ylabel=world.axes[view[1]])
        if world.map:
            _draw_map(self.panels[0], world.map)
        handles: list[Any] = [Line2D([], [], color=colour, label=name) for name, colour in self.colours.items()]
        handles += [Line2D([], [], color="#8e44ad", linewidth=2.2, label="loop")] * (plan.loop_start is not None)
        handles += [Patch(color="#1f5fa8", alpha=0.15, label="within reach, at best")] * bool(plan.reach)
        handles += [
            Patch(color=c, alpha=0.4, label=text) for role, (c, text) in _ROLES.items() if role in self.roles.values()
        ]
        self.figure.legend(handles=handles, loc="outside lower center", ncols=6, fontsize=9, frameon=False)

    def of_robot(self, signals: Any, name: str) -> np.ndarray:
        return np.stack([signals[f"{name}.{axis}"] for axis in self.world.axes], axis=-1)

    def outline(self, shape: Shape, view: list[int], step: float) -> np.ndarray:
        if view[1] == 2:
            bottom, top = shape.height or (self.world.low[2], self.world.high[2])
            flat = shapely.box(shape.footprint.bounds[0], bottom, shape.footprint.bounds[2], top)
        else:
            flat = shape.footprint
        return np.array(flat.exterior.coords) + shape.velocity[view] * step * self.world.period

    def shapes(self, step: float, moving_only: bool = False, faint: bool = False) -> list[Any]:
        drawn = []
        for panel, view in zip(self.panels, self.views, strict=True):
            for name, shape in (self.world.obstacles | self.world.regions).items():
                if moving_only and not shape.velocity.any():
                    continue
                colour, corners = _ROLES[self.roles[name]][0], self.outline(shape, view, step)
                patch = Polygon(corners, facecolor=(colour, 0.08 if faint else 0.3), edgecolor=(colour, 0.6))
                spot = shapely.Polygon(corners).buffer(0).representative_point()
                label = name + (f"\nstep {step:.0f}" if shape.velocity.any() else "")
                drawn.append(panel.add_patch(patch))
                if not spot.is_empty:
                    on_top = self.roles[name] != "obstacle"  # paths end inside goals
                    place = (spot.x, corners[:, 1].max() if on_top else spot.y)
                    drawn.append(
                        panel.annotate(
                            label, place, ha="center", va="top" if on_top else "center", fontsize=8, zorder=6
                        )
                    )
        return drawn

    def robots(self, step: float, trail: bool) -> list[Any]:
        drawn = []
        for name, path in self.paths.items():
            here = np.array([np.interp(step, np.arange(len(path)), column) for column in path.T])
            for panel, view in zip(self.panels, self.views, strict=True):
                colour, radius = self.colours[name], self.world.robots[name].radius
                drawn.append(
                    panel.add_patch(Circle(tuple(here[view]), radius, facecolor=(colour, 0.35), edgecolor=colour))
                )
                passed = np.vstack([path[: int(step) + 1], here]) if trail else here[None]
                drawn += panel.plot(*passed.T[view], color=colour, marker="o", markersize=2.5, linewidth=1.3)
        return drawn

    def tubes(self, last: int) -> None:
        for name, colour in self.colours.items():
            low, high = self.of_robot(self.plan.tube, name)[:, : last + 1]
            for panel, view in zip(self.panels, self.views, strict=True):
                for corner, size in zip(low[:, view], (high - low)[:, view], strict=True):
                    panel.add_patch(Rectangle(corner, *size, color=colour, alpha=0.18, linewidth=0))


def _draw_map(panel: Any, grid: Grid) -> None:
    place = Affine2D().scale(grid.resolution).rotate(grid.yaw).translate(*grid.origin) + panel.transData
    limits, (height, width) = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}, grid.is_free.shape
    panel.set_facecolor("0.45")
    panel.imshow(grid.is_free, "gray", vmin=-0.8, vmax=1, origin="lower", extent=(0, width, 0, height), transform=place)
    panel.set(**limits)


def still(world: World, plan: Result, simulation: Simulation | None = None) -> Figure:
    """Each robot is drawn to size at the start and at the completion step, with its disturbance tube."""
    note = f"{simulation.violations} violations in {simulation.runs} runs" if simulation else ""
    scene = _Scene(world, plan, note + (f" of {simulation.steps:,} steps" if simulation and simulation.steps else ""))
    last, done = plan.problem.horizon, plan.completion_step or 0
    scene.shapes(0)
    scene.robots(0, trail=False)
    for name in world.robots if plan.reach else ():
        for panel, view in zip(scene.panels, scene.views, strict=True):
            reach = np.array([plan.reach[f"{name}.{world.axes[axis]}"] for axis in view])
            draw_reach_boxes(panel, reach, last if plan.conflict_step is None else plan.conflict_step)
    if plan.has_plan:
        for step in {done // 2, done} - {0}:
            if scene.shapes(step, moving_only=True, faint=True):
                scene.robots(step, trail=False)
                for path in scene.paths.values():
                    scene.panels[0].annotate(
                        f"step {step}", path[step, :2], (14, 0), textcoords="offset points", fontsize=8
                    )
        scene.tubes(last)
        scene.robots(done, trail=True)
        for name, path in scene.paths.items():
            runs = [scene.of_robot(signals, name) for signals in simulation.traces.values()] if simulation else []
            for panel, view in zip(scene.panels, scene.views, strict=True):
                for run in runs:
                    panel.plot(*run.T[view], color="0.25", alpha=0.25, linewidth=0.5)
                if plan.loop_start is None:
                    panel.plot(*path[done:].T[view], color=scene.colours[name], linewidth=0.8, linestyle=":")
                else:
                    panel.plot(
                        *path[: plan.loop_start + 1].T[view], color=scene.colours[name], marker="o", markersize=2.5
                    )
                    draw_loop(panel, path[plan.loop_start :, view])
    return scene.figure


def animation(world: World, plan: Result) -> FuncAnimation:
    scene = _Scene(world, plan)
    drawn: list[Any] = []
    for text in scene.figure.texts:
        text.set_parse_math(False)
    last = min((plan.completion_step or plan.problem.horizon) + 2, plan.problem.horizon)
    last = last if plan.loop_start is None else plan.problem.horizon
    steps = np.linspace(0, last, min(3 * last + 1, _MOST_FRAMES))

    def draw(step: float) -> list[Any]:
        for artist in drawn:
            artist.remove()
        drawn[:] = scene.shapes(step) + scene.robots(step, trail=True)
        scene.panels[0].set_title(f"step {int(step + 1e-9)}", fontsize=9, loc="right")
        return drawn

    draw(0)
    scene.figure.draw_without_rendering()
    scene.figure.set_layout_engine("none")  # laying out every frame is slow, and makes the picture shake
    return FuncAnimation(scene.figure, draw, steps, interval=100)
