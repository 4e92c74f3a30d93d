"""The sets that a spec speaks of, and whether it wants them or avoids them."""

from collections.abc import Iterator
from dataclasses import dataclass

from tlmilp.logic import formula as f
from tlmilp.logic.walking import own_words, walk_signed


@dataclass(frozen=True)
class Subject:
    label: str
    formula: f.Formula
    role: str  # "goal", "obstacle", or "both" if it occurs in either polarity


def subjects(formula: f.Formula) -> list[Subject]:
    """The propositions of a spec, and its comparisons that have no name."""

    def is_subject(node: f.Formula) -> bool:
        if isinstance(node, f.Named):  # a name for other names only groups them
            return any(isinstance(part, f.Comparison | f.Region) for part, _ in _unnamed_parts(node.operand))
        if node.is_temporal or isinstance(node, f.Not | f.Swept | f.Truth) or node is formula:
            return False
        return not any(isinstance(part, f.Named) for part, _ in _unnamed_parts(node))

    found: dict[str, Subject] = {}
    for node, positive in walk_signed(formula, stop_at=is_subject) if formula.children else [(formula, True)]:
        if is_subject(node) or isinstance(formula, f.Comparison):
            label = node.name if isinstance(node, f.Named) else own_words(node)
            role = "goal" if positive else "obstacle"
            found[label] = Subject(label, node, role if label not in found or found[label].role == role else "both")
    return list(found.values())


def _unnamed_parts(formula: f.Formula) -> Iterator[tuple[f.Formula, bool]]:
    return walk_signed(formula, stop_at=lambda node: isinstance(node, f.Named))


def wanted_propositions(formula: f.Formula) -> list[f.Named]:
    signed = walk_signed(formula, stop_at=lambda node: isinstance(node, f.Named | f.Swept))
    return [node for node, positive in signed if positive and isinstance(node, f.Named)]
