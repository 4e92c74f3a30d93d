"""What a domain needs beyond the names in `tlmilp` itself."""

from tlmilp.control.simulate import run_batches, simulate_plans
from tlmilp.formats.beside import data_path
from tlmilp.formats.domains import Domain
from tlmilp.formats.schema import Schema
from tlmilp.model.scenario import Report, Scenario, ScenarioResult, Simulation, SimulationRequest, Table
from tlmilp.plots.canvas import new_figure

__all__ = [
    "Domain",
    "Report",
    "Scenario",
    "ScenarioResult",
    "Schema",
    "Simulation",
    "SimulationRequest",
    "Table",
    "data_path",
    "new_figure",
    "run_batches",
    "simulate_plans",
]
