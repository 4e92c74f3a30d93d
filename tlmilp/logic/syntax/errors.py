"""Lark's exceptions, reworded with a cause and a remedy."""

import re

from lark import UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from tlmilp.errors import InputError
from tlmilp.logic.names import RESERVED
from tlmilp.logic.syntax.source import Span

_STRAY = {
    "=": "'=' is not an operator. Write '==', '<=' or '>='.",
    "²": "write a square as ^2.",
    "`": "this backtick is not closed. Put one at each end of the name.",
    "{": "braces do not group. Use round brackets.",
}


def reword(error: UnexpectedInput, text: str) -> InputError:
    if isinstance(error, UnexpectedCharacters):
        at = error.pos_in_stream or 0
        message = _STRAY.get(text[at], f"the character {text[at]!r} has no meaning in a formula. Remove it.")
        return Span(text, at, at + 1).error(message)
    assert isinstance(error, UnexpectedToken)
    token, wants_operand = error.token, "NUMBER" in error.expected
    if token.type == "$END":
        at = token.end_pos or 0
        if wants_operand:
            message = "the formula ends too soon. Add an operand." if at else "the formula is empty. Write one."
        else:
            message = "a bracket is still open at the end of the formula. Close it."
        return Span(text, at, at + 1).error(message)
    span = Span(text, token.start_pos, token.end_pos)
    before = text[: span.start].rstrip()
    if wants_operand:
        hint = f" '{token}' is a reserved word and cannot be a name." if token in RESERVED else ""
        return span.error(f"expected a name, a number or '(' but found '{token}'.{hint}")
    if token.type == "CLOSE":
        return span.error("this ')' closes nothing. Remove it, or close a window with ']' as in F[2,5].")
    if token.type in ("OPEN_WINDOW", "CLOSE_WINDOW", "SEPARATOR"):
        return span.error(f"unexpected '{token}'. A window follows F, G, U or R and has two ends, as in F[2,5].")
    if re.search(r"(?<![\w.])[FGX]{2,}$", before):
        return span.error(f"expected an operator before '{token}'. Put spaces between operators, as in 'G F a'.")
    return span.error(f"expected an operator before '{token}', such as '&', '|' or '*'.")
