"""Each decoy's plan beside the paper's formulation, and the assignment by itself."""

import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import tlmilp
from benchmarks.paper_formulation import PaperFormulation
from benchmarks.report import median_seconds, require_same, table
from tlmilp.formats.loading import load_text
from tlmilp_decoy import DecoyDomain, sequential_bottleneck


def _rows(cap: float) -> Iterator[list[Any]]:
    inscribed, paper = (load_text(line + DecoyDomain.starter, {}).problems for line in ("", 'cone = "paper"\n'))
    for decoy, problem in paper.items():
        model = PaperFormulation(problem)
        theirs = [model.solve(cap) for _ in range(3)]
        ours, guaranteed = ([tlmilp.solve(each) for _ in range(5)] for each in (problem, inscribed[decoy]))
        require_same(decoy, ours[0].objective, theirs[0].objective)
        slow = statistics.median(timing.seconds for timing in theirs)
        fast, safe = (statistics.median(result.stats.seconds for result in runs) for runs in (ours, guaranteed))
        yield [decoy, ours[0].objective, model.binaries, 1e3 * slow, 1e3 * fast, slow / fast, 1e3 * safe]


def run(cap: float) -> None:
    columns = ["decoy", "steps", "binaries", "paper, ms", "tlmilp, ms", "times faster", "inscribed cone, ms"]
    table("Decoys", columns, _rows(cap))
    random, rows = np.random.default_rng(0), []
    for agents, tasks in ((8, 6), (100, 100)):
        distances = np.abs(random.uniform(0, 4000, (agents, 1, 3)) - random.uniform(0, 4000, (tasks, 3))).max(axis=2)
        matrices = (distances, np.ones((agents, tasks)))
        rows.append(
            [f"{agents} x {tasks}", *(1e3 * median_seconds(partial(sequential_bottleneck, m)) for m in matrices)]
        )
    table("Assignment", ["size", "random distances, ms", "all tied, ms"], rows)
