"""What a plan costs, by the definition of each term."""

from tlmilp.logic.monitoring.atoms import evaluate
from tlmilp.logic.monitoring.monitor import Monitor
from tlmilp.model.lowering.costs import Cost, Term
from tlmilp.model.numeric.instance import Instance


def shares(instance: Instance, cost: Cost, monitor: Monitor, robustness: float) -> list[float]:
    """What each term adds. `monitor` judges the worst case, and has accepted all that is required."""
    return [term.weight * _value(instance, term, monitor, robustness) + 0.0 for term in cost.terms]


def _value(instance: Instance, term: Term, monitor: Monitor, robustness: float) -> float:
    if term.kind == "robustness":
        return robustness
    if term.kind in ("time", "unmet"):
        judgement = monitor.judge(instance.formula if term.formula is None else term.formula)
        return float(not judgement.satisfied) if term.kind == "unmet" else judgement.completion_step or 0
    values = evaluate(term.side, monitor.signals, instance.horizon + 1)[term.steps(instance.horizon)]
    return float(values.max() if term.kind == "peak" else values.sum())
