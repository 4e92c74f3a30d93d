"""A team can be no quicker than one or two of its agents would be with the others gone.

Waiving conjuncts only admits more runs, so a deadline that is refuted without them is refuted with them.
"""

from itertools import combinations, islice

import numpy as np

from tlmilp.compiler.unroll import Target
from tlmilp.search.agents import conjuncts_within, find_agents
from tlmilp.search.proofs.branching import relax
from tlmilp.search.state import Search
from tlmilp.search.tree import Tree

_MOST_NODES = 400


def bound_by_subteams(search: Search) -> None:
    agents, form = find_agents(search.tables), search.tables.form
    for size in range(1, min(len(agents), 3)):
        for team in combinations(agents, size):
            kept = conjuncts_within(search.tables, np.any([agent.signals for agent in team], axis=0))
            waived = frozenset(form.conjuncts(form.root)).difference(kept)
            while not search.is_settled and _is_refuted(search, deadline := int(search.bound), waived):
                search.raise_bound(deadline + 1 if deadline < search.latest else np.inf)


def _is_refuted(search: Search, deadline: int, waived: frozenset[int]) -> bool:
    cut = deadline + 1 if deadline + 2 < search.instance.horizon else None
    if (relaxation := relax(search, Target(deadline=deadline, cut=cut, waived=waived))) is None:
        return True
    tree = Tree(relaxation, relaxation.outright)
    return not any(islice(tree.candidates(0.0), _MOST_NODES)) and tree.bound == np.inf
