"""The options of a solve, checked once."""

import math
import time
from dataclasses import dataclass

from tlmilp.compiler.pipeline import ENCODINGS
from tlmilp.errors import InputError, choice
from tlmilp.model.arrays import number, whole_number
from tlmilp.search.engine import Engine
from tlmilp.solvers import adapter


@dataclass(frozen=True)
class Options:
    encoding: str = "implication"
    solver: str = "highs"
    time_limit: float | None = None
    threads: int = 1
    explain: bool = True

    def __post_init__(self) -> None:
        choice("encoding", self.encoding, ENCODINGS)
        whole_number(self.threads, "the number of threads", 1, 1024)
        if self.time_limit not in (None, math.inf) and number(self.time_limit, "the time limit") < 0:
            raise InputError(f"the time limit is {self.time_limit}. Give a number of seconds that is not negative.")
        adapter(self.solver)

    def start_engine(self) -> Engine:
        """The clock runs from this call."""
        seconds = math.inf if self.time_limit is None else self.time_limit
        return Engine(adapter(self.solver), self.encoding, self.threads, time.perf_counter() + seconds)
