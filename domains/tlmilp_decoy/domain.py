"""The plugin's entry point."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from tlmilp import Result
from tlmilp.plugin import Domain, Report, Scenario, ScenarioResult, Simulation, SimulationRequest, Table
from tlmilp_decoy.engagement import Engagement
from tlmilp_decoy.file import DecoyFile
from tlmilp_decoy.positioning import drift_reason, positioning_problem
from tlmilp_decoy.simulation import simulate
from tlmilp_decoy.true_conditions import judge_plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("decoy", "threat", "order", "distance", "margin", "saturation", "estimated", "optimised")


class DecoyDomain(Domain):
    description = "Position decoys to seduce homing threats in minimum time (Wood et al.)"
    starter = files("tlmilp_decoy").joinpath("case_study.toml").read_text("utf-8")

    def build(self, table: Mapping[str, Any], horizon: int | None) -> Scenario:
        engagement = Engagement(DecoyFile.read(table))
        return DecoyScenario(engagement, horizon or engagement.default_horizon)


class DecoyScenario(Scenario):
    def __init__(self, engagement: Engagement, horizon: int) -> None:
        super().__init__({decoy: positioning_problem(engagement, decoy, horizon) for decoy in engagement.missions})
        self.engagement, self.horizon = engagement, horizon

    def review(self, agent: str, result: Result) -> Result:
        if result.status == "infeasible" and result.problem.feedback is None:
            return replace(result, reason=drift_reason(self.engagement, agent, self.horizon) or result.reason)
        fault = result.has_plan and judge_plan(self.engagement.approach(agent, self.horizon), result)
        if not fault:
            return result
        if self.engagement.parameters.cone == "paper":
            return replace(result, warnings=(*result.warnings, f"the plan is not safe: {fault}."))
        warning = f"a plan was found but is withheld: {fault}. Ask for !burn_through only together with cone."
        return Result(result.problem, "unknown", warnings=(warning,), stats=result.stats)

    def report(self, plans: Mapping[str, Result]) -> Report:
        engagement, rows, warnings = self.engagement, [], []
        for decoy, safe_set in engagement.safe_sets.items():
            saturation = f"{safe_set.saturation:.0f} m"
            if mission := engagement.missions.get(decoy):
                step = plans[decoy].completion_step
                optimised = plans[decoy].status if step is None else f"{step * engagement.parameters.sample_time:g} s"
                lengths = [f"{mission.distance:.0f} m", f"{mission.margin:.0f} m", saturation]
                rows.append(
                    [decoy, mission.threat, mission.order, *lengths, f"{mission.estimated_time:.1f} s", optimised]
                )
            else:
                rows.append([decoy, None, None, None, None, saturation, None, None])
        if engagement.parameters.cone == "paper":
            warnings.append(
                'cone = "paper" uses four planes that lie outside the true cone, so its plans may miss it. '
                "Remove that line for plans that are guaranteed."
            )
        if any(engagement.file.asset.velocity):
            warnings.append(
                "the plans match the moving asset's Doppler shift, but take the threats to fly at its starting point. "
                "Use simulate --closed-loop to follow it."
            )
        assignment = {decoy: asdict(mission) for decoy, mission in engagement.missions.items()}
        return Report({"assignment": assignment}, [Table("Assignment", _COLUMNS, rows)], warnings)

    def simulate(self, result: ScenarioResult, request: SimulationRequest) -> Simulation:
        return simulate(self.engagement, result, request)

    def plot(self, plans: Mapping[str, Result]) -> "Figure":
        from tlmilp_decoy.pictures import plot_plans

        return plot_plans(self.engagement, plans, {})

    def plot_simulation(self, simulation: Simulation) -> "Figure":
        from tlmilp_decoy.pictures import plot_plans, plot_seduction

        assert isinstance(simulation.result, ScenarioResult)
        if "fake_asset_distances" in simulation.report.data:
            return plot_seduction(self.engagement, simulation.traces)
        return plot_plans(self.engagement, simulation.result.plans, simulation.traces)
