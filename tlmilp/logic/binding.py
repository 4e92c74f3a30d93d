"""Resolving the names in a formula against signals and propositions."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from tlmilp.errors import InputError, suggest
from tlmilp.limits import MAX_NESTING
from tlmilp.logic import formula as f
from tlmilp.logic.names import STEP


def _error(node: f.Formula, name: str, message: str) -> InputError:
    return node.span.of_name(name).error(message) if node.span else InputError(message)


class Binder:
    """Replaces each proposition's name by a `Named` node that carries its definition."""

    def __init__(self, signals: Collection[str], propositions: Mapping[str, f.Formula]) -> None:
        self._signals = signals
        self._propositions = propositions
        self._definitions: dict[str, f.Formula] = {}
        self._open: list[str] = []
        self._blamed = False

    def definition(self, name: str, depth: int = 0) -> f.Formula:
        if name not in self._definitions:
            self._open.append(name)
            try:
                self._definitions[name] = self._define(self._propositions[name], depth)
            except InputError as error:
                if self._blamed:  # the innermost proposition is the one to mend
                    raise
                self._blamed = True
                raise InputError(f"proposition '{name}': {error}") from None
            self._open.pop()
        return self._definitions[name]

    def _define(self, body: f.Formula, depth: int) -> f.Formula:
        if body.is_temporal:
            node = next(n for n in f.walk(body) if n.is_temporal and not any(c.is_temporal for c in n.children))
            message = f"'{f.own_words(node)}' has a temporal operator, which a proposition cannot. Move it to the spec."
            raise node.span.error(message) if node.span else InputError(message)
        return self.bind(body, depth)

    def bind(self, node: f.Formula, depth: int = 0) -> f.Formula:
        if depth > MAX_NESTING:
            raise InputError(f"propositions and operators nest more than {MAX_NESTING} deep. Flatten them.")
        match node:
            case f.Name(name):
                self._check_proposition(node, name)
                return f.Named(self.definition(name, depth + 2), name, span=node.span)
            case f.Comparison() | f.Region():
                for name in node.variables:
                    self._check_signal(node, name)
            case f.Junction():
                return replace(node, operands=tuple([self.bind(child, depth + 1) for child in node.operands]))
            case f.Unary():
                return replace(node, operand=self.bind(node.operand, depth + 1))
            case f.Binary():
                return replace(node, left=self.bind(node.left, depth + 1), right=self.bind(node.right, depth + 1))
        return node

    def _check_proposition(self, node: f.Formula, name: str) -> None:
        if name in self._open:
            cycle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise _error(node, name, f"circular definition: {cycle}. Define one of them by comparisons alone.")
        if name in self._propositions:
            return
        if name in self._signals or name == STEP:
            raise _error(node, name, f"'{name}' is a signal, not a proposition. Compare it, as in '{name} >= 0.5'.")
        raise _error(node, name, f"unknown proposition '{name}'. {suggest(name, self._propositions or self._signals)}")

    def _check_signal(self, node: f.Formula, name: str) -> None:
        if name in self._signals:
            return
        if name in self._propositions:
            raise _error(node, name, f"'{name}' is a proposition, not a number. Use it without a comparison.")
        if name != STEP:
            raise _error(node, name, f"unknown signal '{name}'. {suggest(name, self._signals)}")
