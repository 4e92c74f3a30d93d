"""Running plans against disturbances."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, Unpack

import numpy as np

from tlmilp.control.controller import Controller
from tlmilp.errors import InputError
from tlmilp.limits import MAX_RUNS, MAX_STEPS
from tlmilp.logic.walking import walk
from tlmilp.model.arrays import whole_number
from tlmilp.model.problem import Problem, instance_of
from tlmilp.model.result import Result
from tlmilp.model.scenario import (
    SOLE_AGENT,
    Report,
    Scenario,
    ScenarioResult,
    Simulation,
    SimulationRequest,
    problems_of,
    qualified,
)
from tlmilp.simulation.runs import Runner, Runs, steps_of
from tlmilp.solving.options import SearchOptions
from tlmilp.solving.parallel import as_finished
from tlmilp.solving.solve import solve

Subject = Problem | Scenario | Result | ScenarioResult
Value = TypeVar("Value")
Inspector = Callable[[Mapping[str, Mapping[str, np.ndarray]]], np.ndarray]

_KEPT_RUNS = 60
_KEPT_SAMPLES = 200_000
_KEPT_WARNINGS = 5


def simulate(
    subject: Subject,
    *,
    runs: int | None = None,
    seed: int = 0,
    closed_loop: bool = False,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
    steps: int | None = None,
    plant: Callable[..., Any] | None = None,
    **options: Unpack[SearchOptions],
) -> Simulation:
    """Run a plan against random and extreme disturbances, solving first if given a problem.

    `runs` defaults to 1000, or 3 in closed loop or with a plant. More `steps` than the horizon need a plan that
    repeats, or a closed loop, which then recedes. `plant(state, inputs)` gives the next state in the model's place; it
    is also given `step` and `disturbances` if it has such parameters. The seed alone fixes the outcome, whatever the
    executor. `progress` is called with the runs done and their total. `options` are those of `solve`.
    """
    request = SimulationRequest(runs, seed, closed_loop, executor, progress, options, steps, plant)
    check_request(subject, request)
    if recedes(subject, request):
        result = _first_decisions(_posed(subject), options)
    else:
        result = (
            subject if isinstance(subject, Result | ScenarioResult) else solve(subject, executor=executor, **options)
        )
    if not result.has_plan:
        return Simulation(result)
    own = result.scenario.simulate(result, request) if isinstance(result, ScenarioResult) else None
    return own or simulate_plans(result, request)


def _posed(subject: Subject) -> Problem | Scenario:
    if isinstance(subject, Result):
        return subject.problem
    if isinstance(subject, ScenarioResult):
        return subject.scenario
    if not isinstance(subject, Problem | Scenario):
        raise InputError(f"expected a tlmilp.Problem or a result but got {subject!r}. Read a file with tlmilp.load.")
    return subject


def recedes(subject: Subject, request: SimulationRequest) -> bool:
    """Whether the run outlasts a plan that does not repeat. The spec then need not fit within the horizon."""
    problems = problems_of(_posed(subject)).values()
    return any((request.steps or 0) > one.horizon and not one.repeat for one in problems)


def check_request(subject: Subject, request: SimulationRequest) -> None:
    if request.runs is not None:
        whole_number(request.runs, "the number of runs", 1, MAX_RUNS)
    if request.steps is not None:
        whole_number(request.steps, "the number of steps", 1, MAX_STEPS)
    whole_number(request.seed, "the seed", 0, 2**64)
    if request.plant is not None and not callable(request.plant):
        raise InputError(
            f"the plant is {request.plant!r}. Make it a function from a state and inputs to the next state."
        )
    if recedes(subject, request) and not request.closed_loop:
        raise InputError(f"{request.steps:,} steps outlast the plan. Set repeat = true, or simulate in closed loop.")


def _first_decisions(posed: Problem | Scenario, options: Mapping[str, Any]) -> Result | ScenarioResult:
    plans = {
        agent: replace(Controller(problem, receding=True, **options).step(problem.system.start).plan, problem=problem)
        for agent, problem in problems_of(posed).items()
    }
    if isinstance(posed, Problem):
        return plans[SOLE_AGENT]
    return ScenarioResult(posed, plans, posed.report(plans), sum(plan.stats.seconds for plan in plans.values()))


def simulate_plans(
    result: Result | ScenarioResult, request: SimulationRequest, inspect: Inspector | None = None
) -> Simulation:
    """The generic simulation. Every agent runs with disturbances of its own.

    `inspect` sees each batch of runs, as each agent's signals of (runs, steps), and marks those it finds at fault.
    """
    plans = result.plans if isinstance(result, ScenarioResult) else {SOLE_AGENT: result}
    is_stepped, steps = (
        request.closed_loop or request.plant is not None,
        max(steps_of(plan, request) for plan in plans.values()),
    )
    total, kept_runs = request.runs or (3 if is_stepped else 1000), int(np.clip(_KEPT_SAMPLES // steps, 1, _KEPT_RUNS))
    size = steps * max(sum(1 for _ in walk(instance_of(plan.problem).formula)) for plan in plans.values())
    length = 1 if is_stepped else int(np.clip(1e7 // size, 1, 1000))
    batches = [range(first, min(first + length, total)) for first in range(0, total, length)]
    violations, worst, latest, kept, warnings, unlisted = 0, np.inf, -np.inf, {}, [], 0
    strayed, shares = dict[str, float](), list[float]()
    for batch, by_agent in run_batches(partial(_run_batch, plans, _portable(request)), batches, request):
        outcomes = list(by_agent.values())
        violated = np.any([runs.violated for runs in outcomes], axis=0)
        if inspect:
            violated |= inspect({agent: runs.signals for agent, runs in by_agent.items()})
        violations += int(violated.sum())
        worst = min(worst, *(runs.robustness.min() for runs in outcomes))
        latest = max(latest, *(runs.completion_steps.max() for runs in outcomes))
        warnings += [(batch.start, text) for runs in outcomes for text in runs.warnings]
        unlisted += sum(runs.unlisted_warnings for runs in outcomes)
        if batch.start < kept_runs:
            kept[batch.start] = by_agent
        for agent, strays in ((agent, runs.strays) for agent, runs in by_agent.items() if runs.strays is not None):
            shares.append(float(strays.any(axis=2).mean()))
            for name, excess in zip(plans[agent].states, strays.max(axis=(0, 1)).tolist(), strict=True):
                strayed[qualified(agent, name)] = max(strayed.get(qualified(agent, name), 0.0), excess)
    traces = {
        agent: {
            name: np.vstack([kept[first][agent].signals[name] for first in sorted(kept)])[:kept_runs]
            for name in plan.trace
        }
        for agent, plan in plans.items()
    }
    texts = [f"run {run}, {text}" for run, text in sorted(warnings, key=lambda entry: entry[0])]
    more = [f"and {len(texts) + unlisted - _KEPT_WARNINGS} more like these."] if len(texts) > _KEPT_WARNINGS else []
    return Simulation(
        result, total, violations, float(worst), int(latest) if latest < np.inf else None, traces,
        Report(warnings=texts[:_KEPT_WARNINGS] + more),
        steps if any(steps != plan.problem.horizon for plan in plans.values()) else None,
        strayed if shares else None, float(np.mean(shares)) if shares else None,
    )  # fmt: skip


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


def _run_batch(plans: Mapping[str, Result], request: SimulationRequest, batch: range) -> dict[str, Runs]:
    return {
        agent: Runner(plan, request).run(batch, (request.seed, number))
        for number, (agent, plan) in enumerate(plans.items())
    }
