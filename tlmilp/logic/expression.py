"""Formulas built with Python operators."""

from __future__ import annotations

from numbers import Real

from tlmilp.errors import InputError
from tlmilp.logic.arithmetic import add, apply, checked, constant, scale, signal
from tlmilp.logic.formula import Comparison, Formula, Name
from tlmilp.logic.names import check_name
from tlmilp.logic.syntax.printer import side_text
from tlmilp.logic.terms import Side


def as_side(value: Expression | float) -> Side:
    if isinstance(value, Expression):
        return value.side
    if not isinstance(value, Real):
        raise InputError(f"{value!r} is not a number or a linear expression.")
    return constant(float(value))


class Expression:
    """An expression in named signals. Comparing two gives a Formula."""

    __array_ufunc__ = None  # makes numpy scalars defer to the reflected operators

    def __init__(self, side: Side) -> None:
        self.side = checked(side)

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
        return Expression(apply("*", [self.side, as_side(other)]))

    __rmul__ = __mul__

    def __truediv__(self, other: Expression | float) -> Expression:
        return Expression(apply("/", [self.side, as_side(other)]))

    def __pow__(self, exponent: float) -> Expression:
        return Expression(apply("^", [self.side, as_side(exponent)]))

    def __abs__(self) -> Expression:
        return Expression(apply("abs", [self.side]))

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
    is_quotable = isinstance(name, str) and name.strip() and not set(name) & set("`\n")
    return Expression(signal(name if is_quotable else check_name(name, "signal")))


def prop(name: str) -> Formula:
    """A named proposition, as in `prop("goal").eventually()`."""
    return Name(check_name(name, "proposition"))
