"""Positive normal form: negation pushed into half-spaces, and equal subformulas shared.

The result is a flat list in which operands come before the nodes that use them.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from tlmilp.logic import formula as f


class Op(Enum):
    AND = auto()
    OR = auto()
    ATOM = auto()
    SWEPT_ATOM = auto()
    STEPS = auto()  # true exactly at steps low..high
    NEXT = auto()
    WEAK_NEXT = auto()
    UNTIL = auto()
    RELEASE = auto()


class Node(NamedTuple):
    op: Op
    operands: tuple[int, ...] = ()
    low: int = 0
    high: float = math.inf
    atom: int = -1


class Inequality(NamedTuple):
    """`terms <= bound`, or `<` if strict."""

    terms: tuple[tuple[str, float], ...]
    bound: float
    strict: bool


class Facet(NamedTuple):
    """The inner side of one face of a region or, if strict, the outer side."""

    region: f.Region
    face: int
    strict: bool


TOP, BOTTOM = 0, 1


@dataclass(frozen=True)
class NormalForm:
    nodes: list[Node]
    atoms: list[Inequality | Facet]
    temporal: list[bool]
    origins: dict[int, tuple[f.Formula, bool]]  # the subformula and polarity of each node that is a whole one
    root: int

    def conjuncts(self, index: int) -> tuple[int, ...]:
        node = self.nodes[index]
        return node.operands if node.op is Op.AND else (index,)

    def text(self, index: int) -> str:
        formula, positive = self.origins[index]
        return str(formula if positive else f.Not(formula))


def normal_form(formula: f.Formula) -> NormalForm:
    """Normalise a bound formula."""
    builder = _Builder()
    root = builder.convert(formula, True, False)
    return NormalForm(list(builder.nodes), list(builder.atoms), builder.temporal, builder.origins, root)


class _Builder:
    def __init__(self) -> None:
        self.listed = [Node(Op.AND), Node(Op.OR)]
        self.nodes = {node: index for index, node in enumerate(self.listed)}
        self.atoms: dict[Inequality | Facet, int] = {}
        self.temporal = [False, False]
        self.origins: dict[int, tuple[f.Formula, bool]] = {}
        self.converted: dict[tuple[int, bool, bool], int] = {}

    def add(self, node: Node) -> int:
        if node not in self.nodes:
            self.nodes[node] = len(self.listed)
            self.listed.append(node)
            looks_ahead = node.op in (Op.NEXT, Op.WEAK_NEXT, Op.UNTIL, Op.RELEASE)
            self.temporal.append(looks_ahead or any(self.temporal[operand] for operand in node.operands))
        return self.nodes[node]

    def join(self, conjunction: bool, operands: list[int]) -> int:
        op, absorbing = (Op.AND, BOTTOM) if conjunction else (Op.OR, TOP)
        flat: set[int] = set()
        for operand in operands:
            node = self.listed[operand]
            flat.update(node.operands if node.op is op else (operand,))
        if absorbing in flat:
            return absorbing
        return flat.pop() if len(flat) == 1 else self.add(Node(op, tuple(sorted(flat))))

    def atom(self, atom: Inequality | Facet, swept: bool) -> int:
        return self.add(Node(Op.SWEPT_ATOM if swept else Op.ATOM, atom=self.atoms.setdefault(atom, len(self.atoms))))

    def timed(self, until: bool, left: int, right: int, window: f.Window) -> int:
        return self.add(Node(Op.UNTIL if until else Op.RELEASE, (left, right), window.low, window.high))

    def convert(self, formula: f.Formula, positive: bool, swept: bool) -> int:
        key = (id(formula), positive, swept)
        if key not in self.converted:
            index = self.converted[key] = self.convert_new(formula, positive, swept)
            if index not in self.origins or isinstance(formula, f.Named):
                self.origins[index] = (formula, positive)
        return self.converted[key]

    def convert_new(self, formula: f.Formula, positive: bool, swept: bool) -> int:
        convert = self.convert
        match formula:
            case f.Truth(value):
                return TOP if value == positive else BOTTOM
            case f.Comparison():
                return self.comparison(formula, positive, swept)
            case f.Region():
                faces = range(formula.offsets.shape[1])
                return self.join(positive, [self.atom(Facet(formula, face, not positive), swept) for face in faces])
            case f.Before(step):
                return self.add(Node(Op.STEPS, high=step - 1) if positive else Node(Op.STEPS, low=step))
            case f.Named(operand):
                return convert(operand, positive, swept)
            case f.Swept(operand):
                return convert(operand, positive, True)
            case f.Bracket(inner, outer):
                return convert(inner if positive else outer, positive, swept)
            case f.Not(operand):
                return convert(operand, not positive, swept)
            case f.Junction(operands):
                return self.join(formula.neutral == positive, [convert(o, positive, swept) for o in operands])
            case f.Implies(left, right):
                return self.join(not positive, [convert(left, not positive, swept), convert(right, positive, swept)])
            case f.Iff(left, right):
                both = [convert(left, True, swept), convert(right, positive, swept)]
                neither = [convert(left, False, swept), convert(right, not positive, swept)]
                return self.join(False, [self.join(True, both), self.join(True, neither)])
            case f.Next(operand) | f.WeakNext(operand):
                op = Op.NEXT if isinstance(formula, f.Next) == positive else Op.WEAK_NEXT
                return self.add(Node(op, (convert(operand, positive, swept),)))
            case f.Eventually(operand, window) | f.Always(operand, window):
                until = isinstance(formula, f.Eventually) == positive
                return self.timed(until, TOP if until else BOTTOM, convert(operand, positive, swept), window)
            case f.Until(left, right, window) | f.Release(left, right, window):
                until = isinstance(formula, f.Until) == positive
                return self.timed(until, convert(left, positive, swept), convert(right, positive, swept), window)
            case f.WeakUntil(left, right):
                releaser = convert(right, positive, swept)
                either = self.join(not positive, [convert(left, positive, swept), releaser])
                return self.timed(not positive, releaser, either, f.Window())
        raise TypeError(f"cannot normalise unbound {formula!r}")

    def comparison(self, formula: f.Comparison, positive: bool, swept: bool) -> int:
        parts = []
        for left, operator, right in zip(formula.sides, formula.operators, formula.sides[1:], strict=False):
            if operator in ("<=", "<", "=="):
                parts.append((left, right, operator == "<"))
            if operator in (">=", ">", "=="):
                parts.append((right, left, operator == ">"))
        if not positive:
            parts = [(large, small, not strict) for small, large, strict in parts]
        return self.join(positive, [self.at_most(*part, swept) for part in parts])

    def at_most(self, small: f.Side, large: f.Side, strict: bool, swept: bool) -> int:
        """|a| <= b needs both signs of a; a <= |b| needs either sign of b."""
        options = []
        for large_sign in (1, -1) if large.absolute else (1,):
            needs = []
            for small_sign in (1, -1) if small.absolute else (1,):
                weights = {name: small_sign * weight for name, weight in small.terms}
                for name, weight in large.terms:
                    weights[name] = weights.get(name, 0.0) - large_sign * weight
                terms = tuple(sorted(term for term in weights.items() if term[1]))
                bound = large_sign * large.constant - small_sign * small.constant
                needs.append(self.atom(Inequality(terms, bound, strict), swept))
            options.append(self.join(True, needs))
        return self.join(False, options)
