"""A closed-loop replan beside a cold solve of the same problem from the same state."""

from collections.abc import Iterator
from statistics import geometric_mean
from typing import Any

import numpy as np

import tlmilp
from benchmarks.report import EXAMPLES, fixed_problems, table
from tlmilp.model.problem import instance_of
from tlmilp.simulation.sampling import sample


def _run(problem: tlmilp.Problem) -> list[float]:
    """The first solve, and the mean replan and cold solve over the steps until the plan completes."""
    controller, dynamics, random = tlmilp.Controller(problem), instance_of(problem).dynamics, np.random.default_rng(0)
    state, warm, cold = problem.system.start, [], []
    for step in range(problem.horizon):
        decision = controller.step(state)
        warm.append(decision.plan.stats.seconds)
        cold.append(tlmilp.solve(decision.plan.problem).stats.seconds)
        if step + 1 >= (decision.plan.completion_step or 0):
            break
        inputs = np.array(list(decision.inputs.values()))
        state = dynamics.advance(step, state, inputs, sample(dynamics.disturbance, random, (), extreme=False))
    return [1e3 * float(seconds) for seconds in (cold[0], np.mean(cold[1:]), np.mean(warm[1:]))]


def _rows() -> Iterator[list[Any]]:
    problems = {name: problem for name, problem in fixed_problems().items() if "_25_" in name and "effort" not in name}
    problems["reach_avoid (disturbed)"] = tlmilp.load(EXAMPLES / "reach_avoid.toml")
    problems["drone (disturbed)"] = tlmilp.load(EXAMPLES / "drone.toml").problems[""]
    ratios = []
    for name, problem in problems.items():
        first, cold, warm = _run(problem)
        ratios.append((first / warm, cold / warm))
        yield [name, first, cold, warm, *ratios[-1]]
    yield ["geometric mean", "", "", "", *(geometric_mean(column) for column in zip(*ratios, strict=True))]


def run() -> None:
    columns = ["problem", "first solve, ms", "cold, ms", "replan, ms", "first / replan", "cold / replan"]
    table("Replanning", columns, _rows())
