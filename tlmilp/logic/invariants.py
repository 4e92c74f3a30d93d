"""The parts of a spec that can hold between samples: a top-level `G`, and the left side of a top-level `U`."""

import math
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


def doors(formula: f.Formula) -> list[f.Until]:
    """The untils that `formula` demands outright, whose left sides have no temporal operator."""
    if isinstance(formula, f.And):
        return [found for operand in formula.operands for found in doors(operand)]
    return [formula] if isinstance(formula, f.Until) and not formula.left.is_temporal else []


def with_swept_doors(conjunct: f.Formula) -> f.Formula:
    """`conjunct`, strengthened so that the left side of each door holds on every segment up to the arrival."""
    if isinstance(conjunct, f.And):
        return replace(conjunct, operands=tuple(map(with_swept_doors, conjunct.operands)))
    return next((replace(door, left=f.Swept(door.left)) for door in doors(conjunct)), conjunct)


def with_swept_invariants(conjunct: f.Formula, horizon: float) -> f.Formula:
    """`conjunct`, strengthened so that its invariants also hold on each segment inside their windows."""
    swept: list[f.Formula] = []
    for invariant in invariants(conjunct):
        low, high = invariant.window.low, invariant.window.high
        along = replace(invariant, operand=f.Swept(invariant.operand))
        if invariant.window.in_seconds:  # which segments it covers is not known yet
            swept += [along] * (high == math.inf)
        elif high >= horizon:
            if invariant is conjunct:
                return along
            swept.append(along)
        elif low < high:
            swept.append(replace(along, window=f.Window(low, high - 1)))
    return f.And((conjunct, *swept), span=conjunct.span) if swept else conjunct
