"""Solver calls under one clock, with a record of their sizes."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event

from tlmilp.solvers import guard
from tlmilp.solvers.interface import Adapter, Outcome, Program, Settings


class OutOfTime(Exception):
    """The time limit has passed, or the user has pressed Ctrl-C."""


@dataclass
class Engine:
    adapter: Adapter
    encoding: str = "implication"
    threads: int = 1
    ends_at: float = math.inf
    cancelled: Event = field(default_factory=Event)
    calls: int = 0
    largest: tuple[int, int, int] = (0, 0, 0)  # binaries, variables, constraints

    def check_clock(self) -> None:
        if self.cancelled.is_set() or time.perf_counter() >= self.ends_at:
            raise OutOfTime

    def run(
        self,
        program: Program,
        *,
        nodes: int | None = None,
        precise: bool = False,
        on_bound: Callable[[float], None] | None = None,
    ) -> Outcome:
        """Only a MILP is held to the clock: the LP that turns its last solution into a plan must still run."""
        seconds = math.inf
        if program.integer.any():
            self.check_clock()
            seconds = max(self.ends_at - time.perf_counter(), 1e-3)
        self.calls += 1
        self.largest = max(self.largest, (program.binaries, len(program.cost), len(program.row_lower)))
        return guard.run(
            self.adapter, program, Settings(seconds, self.threads, nodes, self.cancelled, on_bound, precise)
        )
