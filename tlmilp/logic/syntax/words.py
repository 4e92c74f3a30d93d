"""Words that are operators only where the user has not declared them, and where they cannot be read as names."""

from collections.abc import Callable, Collection, Iterator

from lark import Token

from tlmilp.logic import formula as f

PAST_PREFIXES = {"previous": f.Previous, "once": f.Once, "historically": f.Historically, "rise": f.Rise, "fall": f.Fall}
_ENDS_AN_OPERAND = ("NAME", "QUOTED", "NUMBER", "TRUE", "FALSE", "CLOSE")
_STARTS_AN_OPERAND = (*_ENDS_AN_OPERAND[:-1], "OPEN", "OPEN_WINDOW", "NOT", "NEXT", "WEAK_NEXT", "EVENTUALLY", "ALWAYS")


class Words:
    """Sits between the lexer and the parser. `declared` gives the user's names, or None if they are not known."""

    always_accept = ()

    def __init__(self, declared: Callable[[], Collection[str] | None]) -> None:
        self._declared = declared

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        declared, before, token = self._declared(), "", next(stream, None)
        while token is not None:
            following = next(stream, None)
            if token.type == "NAME" and before in _ENDS_AN_OPERAND:
                token.type = "SINCE" if token == "since" else "NAME"
            elif token.type == "NAME" and token in PAST_PREFIXES and token not in (declared or ()) and following:
                is_signed = declared is not None and following.type in ("PLUS", "MINUS")
                token.type = "PAST" if following.type in _STARTS_AN_OPERAND or is_signed else "NAME"
            yield token
            before, token = token.type, following
