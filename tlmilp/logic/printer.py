"""Text that parses back to the same tree. Each node spells itself with these helpers."""

from enum import IntEnum, auto
from typing import NamedTuple

from tlmilp.logic.terms import UNBOUNDED, Side, Window


class Level(IntEnum):
    """How tightly an operator binds, loosest first."""

    IFF = auto()
    IMPLIES = auto()
    OR = auto()
    AND = auto()
    TEMPORAL = auto()
    PREFIX = auto()
    COMPARISON = auto()
    OPERAND = auto()


class Spelling(NamedTuple):
    text: str
    level: Level = Level.OPERAND


def prefixed(symbol: str, operand: Spelling) -> Spelling:
    # `!x >= 1` is legal but misleads the eye.
    is_bare = operand.level in (Level.PREFIX, Level.OPERAND)
    return Spelling(symbol + (operand.text if is_bare else f"({operand.text})"), Level.PREFIX)


def joined(symbol: str, level: Level, operands: list[Spelling]) -> Spelling:
    return Spelling(f" {symbol} ".join(o.text if o.level > level else f"({o.text})" for o in operands), level)


def window_text(window: Window) -> str:
    return "" if window == UNBOUNDED else f"[{window.low},{window.high}]"


def number_text(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def side_text(side: Side) -> str:
    parts = [(w, name if abs(w) == 1 else f"{number_text(abs(w))}*{name}") for name, w in side.terms]
    if side.constant or not parts:
        parts.append((side.constant, number_text(abs(side.constant))))
    text = ("-" if parts[0][0] < 0 else "") + parts[0][1]
    text += "".join(f" {'-' if weight < 0 else '+'} {part}" for weight, part in parts[1:])
    return f"abs({text})" if side.absolute else text
