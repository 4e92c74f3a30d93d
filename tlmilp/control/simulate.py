"""Running plans against disturbances."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from tlmilp.control import runs as runner
from tlmilp.limits import MAX_RUNS
from tlmilp.logic.walking import walk
from tlmilp.model.arrays import whole_number
from tlmilp.model.problem import Problem, instance_of
from tlmilp.model.result import Result
from tlmilp.model.scenario import SOLE_AGENT, Report, Scenario, ScenarioResult, Simulation, SimulationRequest
from tlmilp.solving.parallel import as_finished
from tlmilp.solving.solve import solve

Value = TypeVar("Value")
Inspector = Callable[[Mapping[str, Mapping[str, np.ndarray]]], np.ndarray]

_KEPT_RUNS = 60
_KEPT_WARNINGS = 5


def simulate(
    subject: Problem | Scenario | Result | ScenarioResult,
    *,
    runs: int | None = None,
    seed: int = 0,
    closed_loop: bool = False,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Simulation:
    """Run a plan against random and extreme disturbances, solving first if given a problem.

    `runs` defaults to 1000, or 3 in closed loop. The seed alone fixes the outcome, whatever the executor. `progress` is
    called with the runs done and their total. `options` are those of `solve`.
    """
    check_request(runs, seed)
    result = subject if isinstance(subject, Result | ScenarioResult) else solve(subject, executor=executor, **options)
    if not result.has_plan:
        return Simulation(result)
    request = SimulationRequest(runs, seed, closed_loop, executor, progress, options)
    own = result.scenario.simulate(result, request) if isinstance(result, ScenarioResult) else None
    return own or simulate_plans(result, request)


def check_request(runs: int | None, seed: int) -> None:
    if runs is not None:
        whole_number(runs, "the number of runs", 1, MAX_RUNS)
    whole_number(seed, "the seed", 0, 2**64)


def simulate_plans(
    result: Result | ScenarioResult, request: SimulationRequest, inspect: Inspector | None = None
) -> Simulation:
    """The generic simulation. Every agent runs with disturbances of its own.

    `inspect` sees each batch of runs, as each agent's signals of (runs, steps), and marks those it finds at fault.
    """
    plans = result.plans if isinstance(result, ScenarioResult) else {SOLE_AGENT: result}
    total = request.runs or (3 if request.closed_loop else 1000)
    size = max(
        sum(1 for _ in walk(instance_of(plan.problem).formula)) * plan.problem.horizon for plan in plans.values()
    )
    length = 1 if request.closed_loop else int(np.clip(1e7 // size, 1, 1000))
    batches = [range(first, min(first + length, total)) for first in range(0, total, length)]
    violations, worst, latest, kept, warnings = 0, np.inf, -np.inf, {}, []
    for batch, by_agent in run_batches(partial(_run_batch, plans, _portable(request)), batches, request):
        outcomes = list(by_agent.values())
        violated = np.any([runs.violated for runs in outcomes], axis=0)
        if inspect:
            violated |= inspect({agent: runs.signals for agent, runs in by_agent.items()})
        violations += int(violated.sum())
        worst = min(worst, *(runs.robustness.min() for runs in outcomes))
        latest = max(latest, *(runs.completion_steps.max() for runs in outcomes))
        warnings += [(batch.start, text) for runs in outcomes for text in runs.warnings]
        if batch.start < _KEPT_RUNS:
            kept[batch.start] = by_agent
    traces = {
        agent: {
            name: np.vstack([kept[first][agent].signals[name] for first in sorted(kept)])[:_KEPT_RUNS] for name in names
        }
        for agent, names in ((agent, plan.trace) for agent, plan in plans.items())
    }
    texts = [f"run {run}, {text}" for run, text in sorted(warnings, key=lambda entry: entry[0])]
    more = [f"and {len(texts) - _KEPT_WARNINGS} more like these."] if len(texts) > _KEPT_WARNINGS else []
    report = Report(warnings=texts[:_KEPT_WARNINGS] + more)
    return Simulation(result, total, violations, float(worst), int(latest) if latest < np.inf else None, traces, report)


def run_batches(
    function: Callable[[range], Value], batches: list[range], request: SimulationRequest
) -> Iterator[tuple[range, Value]]:
    """Run `function` on the request's executor, reporting progress. A batch whose worker failed is run here."""
    done, total = 0, sum(map(len, batches))
    for index, outcome in as_finished(function, batches, request.executor):
        if isinstance(outcome, Exception):
            if request.executor is None:
                raise outcome
            outcome = function(batches[index])
        done += len(batches[index])
        if request.progress:
            request.progress(done, total)
        yield batches[index], outcome


def _portable(request: SimulationRequest) -> SimulationRequest:
    return replace(request, executor=None, progress=None)


def _run_batch(plans: Mapping[str, Result], request: SimulationRequest, batch: range) -> dict[str, runner.Runs]:
    by_agent = {}
    for number, (agent, plan) in enumerate(plans.items()):
        drawn = runner.draw_disturbances(plan.problem, batch, (request.seed, number))
        follow = partial(runner.closed_loop, options=request.options) if request.closed_loop else runner.open_loop
        by_agent[agent] = follow(plan, drawn, runner.draw_errors(plan.problem, batch, (request.seed, number)))
    return by_agent
