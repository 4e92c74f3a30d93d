"""Sequential bottleneck assignment with robustness margins, for any weight matrix.

The pair of order 1 is the heaviest pair of an assignment whose heaviest pair is as light as can be. Its margin is how
much heavier the best assignment becomes if that pair is forbidden. Remove the pair and repeat for the next order.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tlmilp import InputError


@dataclass(frozen=True)
class Pairing:
    agent: int
    task: int
    order: int
    weight: float
    margin: float


def sequential_bottleneck(weights: ArrayLike) -> list[Pairing]:
    """Pair rows (agents) with columns (tasks) until one side runs out, in bottleneck order.

    Of equally heavy pairs the one with the largest margin goes first. A margin of 0 means that the choice was a tie.
    """
    try:
        matrix = np.array(weights, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the weights are not a rectangular array of numbers. Check their rows.") from None
    if matrix.ndim != 2:
        raise InputError(f"the weights have shape {matrix.shape}. Give a row an agent and a column a task.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"weights[{row}, {column}] is {matrix[row, column]}. Use finite numbers.")
    if len(matrix) < matrix.shape[1]:
        return [Pairing(p.task, p.agent, p.order, p.weight, p.margin) for p in sequential_bottleneck(matrix.T)]
    if matrix.size == 0:
        return []
    agent_of, pairings = _bottleneck_matching(matrix), []
    for order in range(1, matrix.shape[1] + 1):
        agent_of, task, margin = _critical_task(matrix, agent_of)
        agent = agent_of.pop(task)
        pairings.append(Pairing(agent, task, order, float(matrix[agent, task]), margin))
        matrix[agent] = math.inf
    return pairings


def _bottleneck_matching(matrix: np.ndarray) -> dict[int, int]:
    """The agent of each task, at the lowest threshold whose edges hold a complete matching."""
    import networkx as nx

    tasks = range(matrix.shape[1])

    def matching(threshold: float) -> dict[int, int]:
        graph = nx.empty_graph(tasks)
        graph.add_edges_from((task, len(tasks) + agent) for agent, task in np.argwhere(matrix <= threshold).tolist())
        mates = nx.bipartite.hopcroft_karp_matching(graph, tasks)
        return {task: mates[task] - len(tasks) for task in tasks if task in mates}

    levels = np.unique(matrix).tolist()
    return matching(levels[bisect.bisect_left(levels, len(tasks), key=lambda level: len(matching(level)))])


def _critical_task(matrix: np.ndarray, agent_of: dict[int, int]) -> tuple[dict[int, int], int, float]:
    """Lighten the matching as far as it goes. Returns it, the task of its critical pair, and that pair's margin."""
    while True:
        heaviest = max(matrix[agent, task] for task, agent in agent_of.items())
        best_task, best_margin = -1, -math.inf
        for task in [task for task, agent in agent_of.items() if matrix[agent, task] == heaviest]:
            weight, rerouted = _reroute(matrix, agent_of, task)
            if weight < heaviest:
                agent_of = rerouted
                break
            if weight - heaviest > best_margin:
                best_task, best_margin = task, float(weight - heaviest)
        else:
            return agent_of, best_task, best_margin


def _reroute(matrix: np.ndarray, agent_of: dict[int, int], task: int) -> tuple[float, dict[int, int]]:
    """Give `task` another agent along the alternating path whose heaviest new pair is lightest.

    Returns that pair's weight, inf if there is no path, and the new matching. One path costs far less than a fresh
    matching, which is what makes large matrices quick.
    """
    task_of = np.full(len(matrix), -1)
    task_of[list(agent_of.values())] = list(agent_of)
    task_of[agent_of[task]] = -1
    cost, reached_from = matrix[:, task].copy(), np.full(len(matrix), task)
    cost[agent_of[task]] = math.inf
    unseen, level = np.ones(len(matrix), dtype=bool), -math.inf
    while (level := max(level, cost[unseen].min())) < math.inf:
        reached = np.flatnonzero(unseen & (cost <= level))
        free = reached[task_of[reached] < 0]
        if len(free):
            rerouted, agent = dict(agent_of), int(free[0])
            while True:
                taken = int(reached_from[agent])
                rerouted[taken], agent = agent, agent_of[taken]
                if taken == task:
                    return level, rerouted
        unseen[reached] = False
        offers = matrix[:, task_of[reached]]
        better = unseen & (offers.min(axis=1) < cost)
        cost[better], reached_from[better] = offers.min(axis=1)[better], task_of[reached][offers.argmin(axis=1)[better]]
    return math.inf, agent_of
