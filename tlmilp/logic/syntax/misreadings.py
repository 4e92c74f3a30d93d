"""Text that parses, but probably not as its author meant."""

from tlmilp.logic import formula as f
from tlmilp.logic.syntax.source import Span
from tlmilp.logic.walking import walk


def misreadings(formula: f.Formula) -> list[str]:
    """A G binds tighter than an arrow, which surprises in `G a -> b`. `G a -> G b` is taken to be meant."""
    found = []
    for node in walk(formula):
        if not isinstance(node, f.Implies) or not isinstance(node.left, f.Always) or isinstance(node.right, f.Always):
            continue
        whole, left, inner = node.span, node.left.span, node.left.operand.span
        if (
            whole
            and left
            and inner
            and whole[:2] == left[:2]
            and inner.text == left.text
            and left.start < inner.start < left.end
        ):
            rest = Span(whole.text, left.end, whole.end).words()
            operator = Span(whole.text, left.start, inner.start).words().rstrip("( ")
            operand = left.words().removeprefix(operator).strip()
            found.append(
                f"'{whole.words()}' is read as '({left.words()}) {rest}'. "
                f"If the rule is to hold at every step, write '{operator} ({operand} {rest})'."
            )
    return list(dict.fromkeys(found))
