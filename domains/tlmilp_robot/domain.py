"""The plugin's entry point."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import tlmilp
from tlmilp.plugin import Domain, Scenario, ScenarioResult, Simulation
from tlmilp_robot.file import RobotFile
from tlmilp_robot.world import World

if TYPE_CHECKING:
    from matplotlib.animation import Animation
    from matplotlib.figure import Figure


class RobotDomain(Domain):
    description = "Robots with a size among boxes, polygons and circles, in 2-D or 3-D"
    starter = files("tlmilp_robot").joinpath("starter.toml").read_text("utf-8")

    def build(self, table: Mapping[str, Any], horizon: int | None) -> Scenario:
        world = World(RobotFile.read(table))
        if horizon is None:
            raise tlmilp.InputError(
                "the key 'horizon' is missing. Add a line such as horizon = 25 above the first [table]."
            )
        return RobotScenario(world, horizon)


class RobotScenario(Scenario):
    def __init__(self, world: World, horizon: int) -> None:
        super().__init__(world.problem(horizon))
        self.world = world

    def review(self, agent: str, result: tlmilp.Result) -> tlmilp.Result:
        if result.status != "infeasible" or result.reason:
            return result
        return replace(result, reason=self._blocked_start(result.problem) or self._tight_region(result))

    def _blocked_start(self, problem: tlmilp.Problem) -> str | None:
        start = {name: [value] for name, value in zip(problem.system.states, problem.system.start, strict=True)}
        verdict = tlmilp.check(problem.safety or "true", start, problem.propositions)
        if verdict:
            return None
        return (
            f"the start breaks '{verdict.violations[0].conjunct}' by {-verdict.robustness:.3g}, counting the robots' "
            "size and the bend of their paths between samples. Move the start, or shorten sample_time."
        )

    def _tight_region(self, result: tlmilp.Result) -> str | None:
        roles = result.problem.roles
        for name, shape in self.world.regions.items():
            for robot, details in self.world.robots.items():
                needed = details.radius + self.world.bulge(robot)
                is_low = shape.height is not None and shape.height[1] - shape.height[0] < 2 * needed
                if roles.get(f"{robot}.{name}") == "goal" and (is_low or shape.footprint.buffer(-needed).is_empty):
                    return (
                        f"'{name}' is too small for {robot}, which must fit inside it whole and needs a width of "
                        f"{2 * needed:.3g}. Enlarge the region."
                    )
        return None

    def plot(self, plans: Mapping[str, tlmilp.Result]) -> "Figure":
        from tlmilp_robot.pictures import still

        (plan,) = plans.values()
        return still(self.world, plan)

    def plot_simulation(self, simulation: Simulation) -> "Figure":
        from tlmilp_robot.pictures import still

        assert isinstance(simulation.result, ScenarioResult)
        (plan,) = simulation.result.plans.values()
        return still(self.world, plan, simulation)

    def animate(self, plans: Mapping[str, tlmilp.Result]) -> "Animation":
        from tlmilp_robot.pictures import animation

        return animation(self.world, *plans.values())
