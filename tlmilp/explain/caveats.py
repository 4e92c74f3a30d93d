"""Ways in which a valid plan may not be what its author meant."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tlmilp.compiler.bounds.reach import HUGE
from tlmilp.compiler.halfspaces import spec_halfspaces
from tlmilp.compiler.scale import to_scaled
from tlmilp.judge.verify import Plan, Verifier
from tlmilp.logic import formula as f
from tlmilp.logic.blame import steps_text
from tlmilp.logic.invariants import invariants
from tlmilp.logic.normal_form import normal_form
from tlmilp.model.instance import Instance
from tlmilp.search.selection import Truths
from tlmilp.tolerances import CLOSED, GAP

_MOST_NAMED = 5


def cut_windows(instance: Instance, plan: Plan, verifier: Verifier) -> list[str]:
    """A plan relies on a cut window if its claims no longer hold once that window counts as broken."""
    bounded = {
        id(node): node
        for node, positive in f.walk_signed(instance.formula, stop_at=lambda node: not node.is_temporal)
        if isinstance(node, (f.Always | f.Release) if positive else (f.Eventually | f.Until))
        and node.window.high < np.inf
    }

    def relies_on(nodes: Sequence[f.Formula]) -> bool:
        judgement = verifier.monitor(plan.states, plan.inputs, distrusted=nodes).judge(instance.formula)
        weaker = instance.goal == "robustness" and judgement.robustness < plan.robustness * (1 - GAP)
        return judgement.completion_step != plan.completion_step or weaker

    suspects = list(bounded.values())
    if not suspects or not relies_on(suspects):
        return []
    culprits = [node for node in suspects[: 10 * _MOST_NAMED] if relies_on([node])] or suspects
    texts = dict.fromkeys(f.own_words(node) for node in culprits)
    return [
        f"the plan relies on '{text}' being cut short by the horizon at step {instance.horizon}, so part of that "
        "window is not enforced. Lengthen the horizon, and bound the operator around it so that the whole window fits."
        for text in list(texts)[:_MOST_NAMED]
    ]


def crossings(instance: Instance, plan: Plan) -> list[str]:
    """Invariants that hold at the samples but not on the straight segments between them."""
    found = []
    for invariant in invariants(instance.formula):
        steps = _crossed_at(instance, invariant, to_scaled(instance.scale, plan.samples))
        if steps:
            found.append(
                f"the straight path between samples breaks '{f.own_words(invariant)}' "
                f"after {steps_text(tuple(steps))}. Set between_samples = true to forbid that."
            )
    return found[:_MOST_NAMED]


def _crossed_at(instance: Instance, invariant: f.Always, samples: np.ndarray) -> list[int]:
    """Exact: along a segment the truth changes only where a half-space is crossed, so test between the crossings."""
    form = normal_form(invariant.operand)
    if all(form.nodes[part].atom >= 0 for part in form.conjuncts(form.root)):  # convex
        return []
    rows, _ = spec_halfspaces(form, instance)
    steps = np.arange(instance.horizon)
    steps = steps[(steps >= max(invariant.window.low, instance.now)) & (steps < invariant.window.high)]
    limits = np.clip(rows.limits, -HUGE, HUGE)
    values = rows.values(samples)
    slack = np.maximum(CLOSED, rows.rounding)
    leaving = (limits - values + slack)[:, steps]
    arriving = (limits - replace(rows, held=np.ones(len(rows), dtype=bool)).values(samples) + slack)[:, steps + 1]
    crossed = []
    for index in np.flatnonzero(~Truths(form, np.minimum(leaving, arriving) >= 0, steps, {})[form.root]):
        first, last = leaving[:, index], arriving[:, index]
        changes = (first >= 0) != (last >= 0)
        cuts = np.sort(np.concatenate([[0.0, 1.0], first[changes] / (first - last)[changes]]))
        shares = (cuts[1:] + cuts[:-1]) / 2
        holds = first[:, None] + shares * (last - first)[:, None] >= 0
        if not Truths(form, holds, np.full(len(shares), steps[index]), {})[form.root].all():
            crossed.append(int(steps[index]))
    return crossed
