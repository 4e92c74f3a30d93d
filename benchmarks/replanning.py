"""A closed-loop replan beside the first solve."""

import time
from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any

import numpy as np

import tlmilp
from benchmarks.report import EXAMPLES, fixed_problems, table
from tlmilp.model.problem import instance_of
from tlmilp.simulation.sampling import sample


def _run(problem: tlmilp.Problem) -> tuple[float, float]:
    """The first step, and the mean of the later ones until the plan completes."""
    controller, dynamics, random = tlmilp.Controller(problem), instance_of(problem).dynamics, np.random.default_rng(0)
    state, times = problem.system.start, []
    for step in range(problem.horizon):
        started = time.perf_counter()
        decision = controller.step(state)
        times.append(1e3 * (time.perf_counter() - started))
        if step and step + 1 >= (decision.plan.completion_step or 0):
            break
        inputs = np.array(list(decision.inputs.values()))
        state = dynamics.advance(step, state, inputs, sample(dynamics.disturbance, random, (), extreme=False))
    return times[0], float(np.mean(times[1:]))


def _rows() -> Iterator[list[Any]]:
    problems = {name: problem for name, problem in fixed_problems().items() if "_25_" in name and "effort" not in name}
    problems["reach_avoid (disturbed)"] = tlmilp.load(EXAMPLES / "reach_avoid.toml", objective="time")
    problems["drone (disturbed)"] = tlmilp.load(EXAMPLES / "drone.toml").problems[""]
    ratios = []
    for name, problem in problems.items():
        first, later = _run(problem)
        ratios.append(first / later)
        yield [name, first, later, ratios[-1]]
    yield ["geometric mean", "", "", geometric_mean(ratios)]


def run() -> None:
    table("Replanning", ["problem", "first step, ms", "later steps, ms", "ratio"], _rows())
