"""From the state of a search to the result that users see."""

import math

import numpy as np

from tlmilp.explain.caveats import crossings, cut_windows
from tlmilp.judge.verify import Plan
from tlmilp.logic import formula as f
from tlmilp.model.instance import Instance
from tlmilp.model.problem import Problem
from tlmilp.model.result import Result
from tlmilp.search.state import Search


def result_of(problem: Problem, search: Search | None, stopped_by: str) -> Result:
    """`stopped_by` says why the search would have ended early, as in "the time limit was reached"."""
    if search is None:
        return Result(problem, "unknown", warnings=(f"{stopped_by} before a plan was found.",))
    plan, bound, settled = search.best, search.progress().bound, search.is_settled
    if plan is None:
        if search.bound == math.inf:
            return Result(problem, "infeasible")
        return Result(problem, "unknown", bound=bound, warnings=(f"{stopped_by} before a plan was found.",))
    warnings = [] if settled else [f"{stopped_by} before the plan was proved best."]
    instance = search.instance
    gain = instance.dynamics.gain
    caveats = () if problem.between_samples else crossings(instance, plan)
    return Result(
        problem,
        "optimal" if settled else "feasible",
        objective=plan.objective,
        bound=plan.objective if search.bound >= search.score else bound,
        completion_step=plan.completion_step,
        robustness=plan.robustness,
        states=dict(zip(instance.states, plan.states.T.copy(), strict=True)),
        inputs=dict(zip(instance.inputs, plan.inputs.T.copy(), strict=True)),
        gain=None if problem.feedback is None else gain[0] if len(gain) == 1 else gain,
        tube=_tube(instance, plan, search),
        visits=_visits(instance, plan),
        warnings=(*warnings, *cut_windows(instance, plan, search.verifier), *caveats),
    )


def _tube(instance: Instance, plan: Plan, search: Search) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    axes = np.eye(len(instance.signals))
    above, below = np.split(search.verifier.worst_case(instance.signals, np.vstack([axes, -axes])[None], False), 2)
    centre = plan.samples.T
    return dict(zip(instance.signals, zip(centre - below, centre + above, strict=True), strict=True))


def _visits(instance: Instance, plan: Plan) -> dict[str, tuple[int, ...]]:
    visits = {}
    for node, positive in f.walk_signed(instance.formula, stop_at=lambda node: isinstance(node, f.Named | f.Swept)):
        if positive and isinstance(node, f.Named) and (holds := plan.monitor.holds(node)).any():
            visits[node.name] = tuple(np.flatnonzero(holds).tolist())
    return dict(sorted(visits.items(), key=lambda visit: visit[1][0]))
