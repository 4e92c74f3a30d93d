"""What a domain needs beyond the names in `tlmilp` itself."""

from tlmilp.formats.canvas import new_figure
from tlmilp.formats.domains import Domain
from tlmilp.formats.schema import Schema
from tlmilp.model.scenario import Report, Scenario, ScenarioResult, Simulation, SimulationRequest, Table
from tlmilp.planning.simulate import run_batches, simulate_plans

__all__ = [
    "Domain",
    "Report",
    "Scenario",
    "ScenarioResult",
    "Schema",
    "Simulation",
    "SimulationRequest",
    "Table",
    "new_figure",
    "run_batches",
    "simulate_plans",
]
