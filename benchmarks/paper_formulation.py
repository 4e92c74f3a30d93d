"""The decoy MILP of Wood et al., Appendix B, with its two misprints corrected.

Each step has eight binaries: five for the cone, one for burn-through and two for the Doppler band. Each proposition has
one M, taken over a box that holds every state.
"""

import numpy as np

import tlmilp
from benchmarks.textbook import RunModel


class PaperFormulation(RunModel):
    def __init__(self, problem: tlmilp.Problem) -> None:
        super().__init__(problem)
        rows, boxes = self.tables.rows, self.tables.boxes
        self.limits = self.tables.limits_at(0.0)
        normals = rows.normals[:, 0]
        highest = np.maximum(normals * boxes.low.min(axis=0), normals * boxes.high.max(axis=0)).sum(axis=1)
        self.excess = np.maximum(highest - self.limits.min(axis=1), 0.0) + 1.0
        on_velocity = normals[:, 3:6].any(axis=1)
        cone, clear, doppler = map(np.flatnonzero, (~on_velocity & ~rows.strict, rows.strict, on_velocity))

        always: list[int] = []
        eventually: list[int] = []
        for step in range(self.last, -1, -1):
            always = [self.all_of([self.all_of(self.binaries_of(doppler, step)), *always])]
            ready = self.all_of([self.all_of(self.binaries_of(cone, step)), *self.binaries_of(clear, step), *always])
            eventually = [self.any_of([ready, *eventually])]
            self.cost[eventually[0]] = 1.0
        self.row([(eventually[0], 1.0)], 1.0, 1.0)
        self.cost[self.column(1.0, 1.0)] = -1.0

    def binaries_of(self, rows: np.ndarray, step: int) -> list[int]:
        big_m, columns = self.excess[rows].max(), [self.column(binary=True) for _ in rows]
        for row, column in zip(rows, columns, strict=True):
            self.row([*self.terms(self.tables.rows, row, step), (column, big_m)], upper=self.limits[row, step] + big_m)
        return columns

    def all_of(self, parts: list[int]) -> int:
        whole = self.join(True, parts)
        self.row([(whole, 1.0), *((part, -1.0) for part in parts)], lower=1.0 - len(parts))
        return whole

    def any_of(self, parts: list[int]) -> int:
        whole = self.join(False, parts)
        for part in parts:
            self.row([(whole, 1.0), (part, -1.0)], lower=0.0)
        return whole
