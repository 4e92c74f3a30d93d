"""What a domain needs beyond the names in `tlmilp` itself."""

from tlmilp.formats.beside import data_path
from tlmilp.formats.domains import Domain
from tlmilp.formats.schema import Schema
from tlmilp.formats.text import read_text
from tlmilp.model.scenario import Report, Scenario, ScenarioResult, Simulation, SimulationRequest, Table
from tlmilp.plots.canvas import new_figure
from tlmilp.plots.marks import draw_loop, draw_reach_boxes
from tlmilp.simulation.simulate import run_batches, simulate_plans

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
    "draw_loop",
    "draw_reach_boxes",
    "new_figure",
    "read_text",
    "run_batches",
    "simulate_plans",
]
