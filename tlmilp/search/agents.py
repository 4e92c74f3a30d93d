"""The parts of a problem that can be planned apart, read off the matrices and the formula."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from tlmilp.compiler.tables import Tables
from tlmilp.logic.normal_form import BOTTOM, PAST, TEMPORAL, TOP, Node, NormalForm, Op
from tlmilp.search.conditions import Conditions
from tlmilp.search.progression import Progression
from tlmilp.tolerances import TIE

_MOST_AXES = 3  # an obstacle that would join parts into more than this is between agents, not within one


@dataclass(frozen=True)
class Agent:
    """Subsystems that no dynamics link to the rest, with the top-level conjuncts that read nothing else.

    Its `plane` is the states that the spec reads, less those that only drive others of them, as a speed does.
    """

    signals: np.ndarray  # a mask
    plane: np.ndarray
    conjuncts: tuple[int, ...]


def find_agents(tables: Tables) -> list[Agent]:
    """Subsystems with a goal in common are one agent."""
    form, size = tables.form, tables.rows.states
    links = np.count_nonzero(tables.dynamics.transition, axis=0) > 0
    part = connected_components(np.pad(links, ((0, links.shape[1] - size), (0, 0))), directed=False)[1]
    reads, has_goal = _reads(tables), [False] * len(form.nodes)
    for index, node in enumerate(form.nodes):
        has_goal[index] = node.op is Op.UNTIL or any(has_goal[operand] for operand in node.operands)
    in_plane = _positions(links, reads.sum(axis=0) > 0)
    conjuncts = [index for index in form.conjuncts(form.root) if reads[index].any()]
    for index in sorted(conjuncts, key=lambda index: (not has_goal[index], reads[index].sum())):
        joined = np.isin(part, part[reads[index]])
        if has_goal[index] or (joined & in_plane).sum() <= _MOST_AXES:
            part[joined] = part[joined].min()
    agents = []
    for signals in (part == label for label in np.unique(part[reads[conjuncts].any(axis=0)])):
        own = np.array(conjuncts)[~reads[conjuncts][:, ~signals].any(axis=1)]
        agents.append(Agent(signals, np.flatnonzero(signals & in_plane), tuple(own.tolist())))
    return agents


def conjuncts_within(tables: Tables, signals: np.ndarray) -> list[int]:
    """The top-level conjuncts that read only the signals in a mask."""
    reads = _reads(tables)
    return [index for index in tables.form.conjuncts(tables.form.root) if not reads[index, ~signals].any()]


def _reads(tables: Tables) -> np.ndarray:
    """(nodes, signals)"""
    by_row = tables.rows.reads
    reads = np.zeros((len(tables.form.nodes), by_row.shape[1]), dtype=bool)
    for index, node in enumerate(tables.form.nodes):
        reads[index] = by_row[node.atom] if node.atom >= 0 else reads[list(node.operands)].any(axis=0)
    return reads


def _positions(links: np.ndarray, is_read: np.ndarray) -> np.ndarray:
    """The states that are read, and that drive no other which is read and which the inputs take longer to reach."""
    size = len(links)
    lag = np.where(np.arange(links.shape[1]) < size, np.inf, 0.0)
    for steps in range(1, size + 1):
        if not (fresh := (links @ (lag < np.inf)) & (lag[:size] == np.inf)).any():
            break
        lag[:size][fresh] = steps
    drives = (links & is_read[:size, None] & (lag[:size, None] > lag)).any(axis=0)
    return is_read & ~drives & (lag > 0) & (lag < np.inf)


class Duties:
    """An agent's share of the spec as a machine. `rows` are the rows of the tables that its conditions read.

    `untimed` drops every window. Each operator is weakened in doing so, so every plan still satisfies the result.
    """

    def __init__(self, tables: Tables, agent: Agent, untimed: bool = False) -> None:
        self._tables, self._untimed = tables, untimed
        self._nodes, self._temporal = [Node(Op.AND), Node(Op.OR)], [False, False]
        self._copies, self._atoms = {TOP: TOP, BOTTOM: BOTTOM}, dict[Node, int]()
        root = self._add(Node(Op.AND, tuple(self._copy(index) for index in agent.conjuncts)))
        self.rows = np.array([node.atom for node in self._atoms], dtype=int)
        self.form = NormalForm(self._nodes, [tables.form.atoms[row] for row in self.rows], self._temporal, {}, root)
        self.machine = Progression(self.form, tables.instance.horizon)
        self.conditions = Conditions(self.form, len(self.rows), self.machine.conditions)

    @property
    def is_timed(self) -> bool:
        """Whether it matters how many steps a move takes."""
        return any(self._counts_steps(node) for node in self._nodes)

    def _counts_steps(self, node: Node) -> bool:
        has_window = node.op in (Op.UNTIL, Op.RELEASE) and (node.low > 0 or node.high < self._tables.instance.horizon)
        return has_window or node.op in (Op.NEXT, Op.WEAK_NEXT)

    def _add(self, node: Node) -> int:
        self._nodes.append(node)
        self._temporal.append(node.op in TEMPORAL or any(self._temporal[operand] for operand in node.operands))
        return len(self._nodes) - 1

    def _copy(self, index: int) -> int:
        if index not in self._copies:
            node = self._tables.form.nodes[index]
            if node.op in PAST:  # the machine has no memory, and true is weaker than anything
                return TOP
            node = node._replace(operands=tuple(map(self._copy, node.operands)))
            if node.atom >= 0:
                node = node._replace(atom=self._atoms.setdefault(node, len(self._atoms)))
            if self._untimed and (self._counts_steps(node) or node.op is Op.STEPS):
                self._copies[index] = self._weakened(node)
            else:
                self._copies[index] = self._add(node)
        return self._copies[index]

    def _weakened(self, node: Node) -> int:
        if node.op in (Op.UNTIL, Op.NEXT):
            return self._add(Node(Op.UNTIL, (TOP, *node.operands)[-2:]))
        return node.operands[1] if node.op is Op.RELEASE and node.low == 0 else TOP

    def letters(self, rows_hold: np.ndarray, step: int | None = None) -> list[bytes]:
        """For each column of (rows, points). By default the step is one still to come."""
        truths = self.conditions.truths(rows_hold, self._tables.instance.horizon if step is None else step)
        return [column.tobytes() for column in np.ascontiguousarray(truths.T)]

    def stages_now(self) -> list[int]:
        """After reading the steps up to the present one. What is still open there gets the benefit of the doubt."""
        tables, stages = self._tables, [self.machine.start]
        known = slice(tables.now + 1)
        may_hold = tables.least[self.rows, known] <= tables.limits_at(0.0)[self.rows, known] + TIE
        for step, holds in enumerate(may_hold.T):
            stages = self.after(stages, self.letters(holds[:, None], step)[0])
        return stages

    def after(self, stages: list[int], letter: bytes, last: bool = False) -> list[int]:
        if len(stages) == 1:
            return self.machine.moves(stages[0], letter, last)
        return list(dict.fromkeys(to for stage in stages for to in self.machine.moves(stage, letter, last)))
