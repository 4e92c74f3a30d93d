"""Linear arithmetic, for the parser and for formulas built with Python operators."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real

from tlmilp.errors import InputError
from tlmilp.limits import MAX_MAGNITUDE
from tlmilp.logic.formula import Comparison, Formula, Name, Side
from tlmilp.logic.names import check_name
from tlmilp.logic.printer import side_text


def _side(terms: Iterable[tuple[str, float]], constant: float) -> Side:
    side = Side(tuple(terms), constant + 0.0)
    for number in (constant, *(weight for _, weight in side.terms)):
        if not abs(number) <= MAX_MAGNITUDE:
            cause = "is not a number" if math.isnan(number) else f"is beyond the limit of {MAX_MAGNITUDE:g}"
            raise InputError(f"{number:g} {cause}. Use finite numbers, in larger units if need be.")
    return side


def _plain(side: Side) -> Side:
    if side.absolute:
        raise InputError(
            f"{side_text(side)} must be a whole side of a comparison. Move the other terms to the other side."
        )
    return side


def add(sides: Iterable[Side]) -> Side:
    weights: dict[str, float] = {}
    constant = 0.0
    for side in sides:
        constant += _plain(side).constant
        for name, weight in side.terms:
            weights[name] = weights.get(name, 0.0) + weight
    return _side(weights.items(), constant)


def scale(side: Side, factor: float) -> Side:
    return _side([(name, weight * factor + 0.0) for name, weight in _plain(side).terms], side.constant * factor)


def _non_linear(left: Side, symbol: str, right: Side) -> InputError:
    texts = [f"({text})" if " " in text else text for text in (side_text(left), side_text(right))]
    return InputError(
        f"the term {texts[0]}{symbol}{texts[1]} is non-linear. "
        "Multiply and divide only by numbers and declared constants."
    )


def multiply(left: Side, right: Side) -> Side:
    if left.terms and right.terms:
        raise _non_linear(left, "*", right)
    return scale(left, right.constant) if left.terms else scale(right, left.constant)


def divide(left: Side, right: Side) -> Side:
    if right.terms:
        raise _non_linear(left, "/", right)
    if right.constant == 0:
        raise InputError("division by zero. Change the divisor.")
    terms = [(name, weight / right.constant) for name, weight in _plain(left).terms]
    return _side(terms, left.constant / right.constant)


def absolute(side: Side) -> Side:
    return Side(side.terms, side.constant, True) if side.terms else Side((), abs(side.constant))


def as_side(value: Expression | float) -> Side:
    if isinstance(value, Expression):
        return value.side
    if not isinstance(value, Real):
        raise InputError(f"{value!r} is not a number or a linear expression.")
    return _side((), float(value))


class Expression:
    """A linear expression in named signals. Comparing two gives a Formula."""

    __array_ufunc__ = None  # makes numpy scalars defer to the reflected operators

    def __init__(self, side: Side) -> None:
        self.side = side

    def __add__(self, other: Expression | float) -> Expression:
        return Expression(add([self.side, as_side(other)]))

    def __radd__(self, other: float) -> Expression:
        return Expression(add([as_side(other), self.side]))

    def __sub__(self, other: Expression | float) -> Expression:
        return Expression(add([self.side, scale(as_side(other), -1)]))

    def __rsub__(self, other: float) -> Expression:
        return other + -self

    def __neg__(self) -> Expression:
        return Expression(scale(self.side, -1))

    def __mul__(self, other: Expression | float) -> Expression:
        return Expression(multiply(self.side, as_side(other)))

    __rmul__ = __mul__

    def __truediv__(self, other: Expression | float) -> Expression:
        return Expression(divide(self.side, as_side(other)))

    def __abs__(self) -> Expression:
        return Expression(absolute(self.side))

    def _compare(self, operator: str, other: Expression | float) -> Formula:
        return Comparison((self.side, as_side(other)), (operator,))

    def __le__(self, other: Expression | float) -> Formula:
        return self._compare("<=", other)

    def __lt__(self, other: Expression | float) -> Formula:
        return self._compare("<", other)

    def __ge__(self, other: Expression | float) -> Formula:
        return self._compare(">=", other)

    def __gt__(self, other: Expression | float) -> Formula:
        return self._compare(">", other)

    def __eq__(self, other: Expression | float) -> Formula:  # type: ignore[override]
        return self._compare("==", other)

    def __ne__(self, other: Expression | float) -> Formula:  # type: ignore[override]
        return ~self._compare("==", other)

    def __repr__(self) -> str:
        return side_text(self.side)


def var(name: str) -> Expression:
    """A state, an input or a column of a trace, as in `var("x") >= 1`."""
    return Expression(Side(((check_name(name, "signal"), 1.0),)))


def prop(name: str) -> Formula:
    """A named proposition, as in `prop("goal").eventually()`."""
    return Name(check_name(name, "proposition"))
