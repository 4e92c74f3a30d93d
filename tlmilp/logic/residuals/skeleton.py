"""The temporal operators of some formulas, with negation pushed down as far as their conditions."""

import math
from collections.abc import Iterable

from tlmilp.logic import formula as f
from tlmilp.logic.normal_form import BOTTOM, TOP, Node, Op


class Skeleton:
    """A *condition* has no temporal operator, and is no conjunction. It is an atom here, and comes with its polarity.

    The numbering does not depend on what the conditions say, so it survives a change of propositions or series.
    A window that looks `ends_at` steps ahead has no end.
    """

    def __init__(self, formulas: Iterable[f.Formula], ends_at: float) -> None:
        self.nodes, self.conditions = [Node(Op.AND), Node(Op.OR)], list[tuple[f.Formula, bool]]()
        self._ends_at, self._converted = ends_at, dict[tuple[int, bool], int]()
        self.roots = [self._convert(formula, True) for formula in formulas]

    def is_below(self, node: int, other: int) -> bool:
        return any(
            operand == node or (operand > node and self.is_below(node, operand))
            for operand in self.nodes[other].operands
        )

    def _add(self, op: Op, *operands: int, window: f.Window = f.UNBOUNDED, atom: int = -1) -> int:
        is_endless = op in (Op.UNTIL, Op.RELEASE) and window.high >= self._ends_at
        self.nodes.append(Node(op, operands, window.low, math.inf if is_endless else window.high, atom))
        return len(self.nodes) - 1

    def _convert(self, formula: f.Formula, positive: bool) -> int:
        match formula:
            case f.Truth(value):
                return TOP if value == positive else BOTTOM
            case f.Not(operand):
                return self._convert(operand, not positive)
            case f.Junction(operands) if formula.neutral == positive and not formula.is_temporal:
                return self._add(Op.AND, *(self._convert(operand, positive) for operand in operands))
        if not formula.is_temporal:
            self.conditions.append((formula, positive))
            return self._add(Op.ATOM, atom=len(self.conditions) - 1)
        if (id(formula), positive) not in self._converted:
            self._converted[id(formula), positive] = self._convert_temporal(formula, positive)
        return self._converted[id(formula), positive]

    def _convert_temporal(self, formula: f.Formula, positive: bool) -> int:
        convert, add = self._convert, self._add
        both, either = (Op.AND, Op.OR) if positive else (Op.OR, Op.AND)
        match formula:
            case f.Implies(left, right):
                return add(either, convert(left, not positive), convert(right, positive))
            case f.Iff(left, right):
                ways = (add(Op.AND, convert(left, sign), convert(right, sign == positive)) for sign in (True, False))
                return add(Op.OR, *ways)
        operands = [convert(operand, positive) for operand in formula.children]
        if isinstance(formula, f.Junction):
            return add(both if formula.neutral else either, *operands)
        if isinstance(formula, f.Next | f.WeakNext):
            return add(Op.NEXT if isinstance(formula, f.Next) == positive else Op.WEAK_NEXT, *operands)
        if isinstance(formula, f.WeakUntil):
            operands = [operands[1], add(either, *operands)]
        is_until = isinstance(formula, f.Eventually | f.Until | f.Once | f.Since | f.Previous) == positive
        kinds = (Op.TRIGGER, Op.SINCE) if isinstance(formula, f.PAST) else (Op.RELEASE, Op.UNTIL)
        window = f.Window(1, 1) if isinstance(formula, f.Previous) else getattr(formula, "window", f.UNBOUNDED)
        return add(kinds[is_until], *[TOP if is_until else BOTTOM, *operands][-2:], window=window)
