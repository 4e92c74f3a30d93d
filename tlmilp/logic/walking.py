"""Going over a formula tree."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import is_
from typing import Any

from tlmilp.logic.formula import And, Comparison, Fall, Flag, Formula, Iff, Implies, Junction, Not, Region, Rise


def walk(formula: Formula) -> Iterator[Formula]:
    """Each distinct node once, in reading order."""
    seen: set[int] = set()
    stack = [formula]
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            stack.extend(reversed(node.children))


def walk_signed(
    formula: Formula, stop_at: Callable[[Formula], bool] = lambda node: False
) -> Iterator[tuple[Formula, bool]]:
    """Each node once for each polarity it occurs in: True where it should hold, False where it should fail."""
    seen: set[tuple[int, bool]] = set()
    stack = [(formula, True)]
    while stack:
        node, positive = stack.pop()
        if (id(node), positive) in seen:
            continue
        seen.add((id(node), positive))
        yield node, positive
        if stop_at(node):
            continue
        if isinstance(node, Not):
            below = [(node.operand, not positive)]
        elif isinstance(node, Implies):
            below = [(node.left, not positive), (node.right, positive)]
        elif isinstance(node, Iff | Rise | Fall):
            below = [(child, sign) for child in node.children for sign in (True, False)]
        else:
            below = [(child, positive) for child in node.children]
        stack.extend(reversed(below))


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.operands if isinstance(formula, And) else (formula,)


def own_words(formula: Formula) -> str:
    """The formula as its author wrote it."""
    return formula.span.words() if formula.span else str(formula)


def signals_in(formula: Formula) -> list[str]:
    """The signal read by each term, repeats included."""
    return [name for node in walk(formula) if isinstance(node, Comparison | Region | Flag) for name in node.variables]


def with_replaced(formula: Formula, old: Formula, new: Formula) -> Formula:
    """Wherever that very node stands."""
    done = {id(old): new}

    def visit(node: Formula) -> Formula:
        if id(node) not in done:
            parts = [visit(child) for child in node.children]
            names = ("operand",) if len(parts) == 1 else ("left", "right")
            changes: Any = (
                {"operands": tuple(parts)} if isinstance(node, Junction) else dict(zip(names, parts, strict=False))
            )
            done[id(node)] = node if all(map(is_, parts, node.children)) else replace(node, **changes)
        return done[id(node)]

    return visit(formula)
