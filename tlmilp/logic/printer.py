"""Formulas as text that parses back to the same tree."""

from tlmilp.logic import formula as f

_IFF, _IMPLIES, _OR, _AND, _TEMPORAL, _PREFIX, _COMPARISON, _OPERAND = range(8)
_PREFIXES = {f.Not: "!", f.Next: "X ", f.WeakNext: "WX ", f.Eventually: "F", f.Always: "G"}
_INFIXES = {
    f.Iff: ("<->", _IFF),
    f.Implies: ("->", _IMPLIES),
    f.Or: ("|", _OR),
    f.And: ("&", _AND),
    f.Until: ("U", _TEMPORAL),
    f.Release: ("R", _TEMPORAL),
    f.WeakUntil: ("W", _TEMPORAL),
}


def number_text(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def side_text(side: f.Side) -> str:
    parts = [(w, name if abs(w) == 1 else f"{number_text(abs(w))}*{name}") for name, w in side.terms]
    if side.constant or not parts:
        parts.append((side.constant, number_text(abs(side.constant))))
    text = ("-" if parts[0][0] < 0 else "") + parts[0][1]
    text += "".join(f" {'-' if weight < 0 else '+'} {part}" for weight, part in parts[1:])
    return f"abs({text})" if side.absolute else text


def _window_text(formula: f.Formula) -> str:
    window = getattr(formula, "window", f.Window())
    return "" if window == f.Window() else f"[{window.low},{window.high}]"


def to_text(formula: f.Formula, loosest: int = _IFF) -> str:
    """The text, in brackets if its operator binds more loosely than `loosest`."""
    kind = type(formula)
    level = _OPERAND
    if isinstance(formula, f.Truth):
        text = "true" if formula.value else "false"
    elif isinstance(formula, f.Name | f.Named):
        text = formula.name
    elif isinstance(formula, f.Comparison):
        level, text = _COMPARISON, side_text(formula.sides[0])
        text += "".join(f" {o} {side_text(s)}" for o, s in zip(formula.operators, formula.sides[1:], strict=True))
    elif kind in _PREFIXES:
        operand = formula.children[0]
        gap = " " if hasattr(formula, "window") else ""
        # `!x >= 1` is legal but misleads the eye.
        inner = to_text(operand, _OPERAND if isinstance(operand, f.Comparison) else _PREFIX)
        level, text = _PREFIX, f"{_PREFIXES[kind]}{_window_text(formula)}{gap}{inner}"
    elif kind in _INFIXES:
        symbol, level = _INFIXES[kind]
        text = f" {symbol}{_window_text(formula)} ".join([to_text(child, level + 1) for child in formula.children])
    elif isinstance(formula, f.Region):
        text = f"polytope({', '.join(formula.variables)})"
    elif isinstance(formula, f.Before):
        level, text = _COMPARISON, f"step < {formula.step}"
    else:
        return to_text(formula.children[0], loosest)
    return f"({text})" if level < loosest else text
