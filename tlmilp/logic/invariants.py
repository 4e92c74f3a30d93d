"""Top-level `G` over formulas without temporal operators: the part of a spec that can hold between samples."""

from dataclasses import replace

from tlmilp.logic import formula as f


def invariants(formula: f.Formula, positive: bool = True) -> list[f.Always]:
    """The invariants that `formula` demands outright, however their negations are spelled."""
    match formula:
        case f.Not(operand):
            return invariants(operand, not positive)
        case f.Junction(operands) if formula.neutral == positive:
            return [found for operand in operands for found in invariants(operand, positive)]
        case f.Always(operand) if positive and not operand.is_temporal:
            return [formula]
        case f.Eventually(operand, window) if not positive and not operand.is_temporal:
            return [f.Always(f.Not(operand), window)]
    return []


def with_swept_invariants(conjunct: f.Formula, horizon: int) -> f.Formula:
    """`conjunct`, strengthened so that its invariants also hold on each segment inside their windows."""
    swept: list[f.Formula] = []
    for invariant in invariants(conjunct):
        low, high = invariant.window.low, invariant.window.high
        along = replace(invariant, operand=f.Swept(invariant.operand))
        if high >= horizon:
            if invariant is conjunct:
                return along
            swept.append(along)
        elif low < high:
            swept.append(replace(along, window=f.Window(low, high - 1)))
    return f.And((conjunct, *swept), span=conjunct.span) if swept else conjunct
