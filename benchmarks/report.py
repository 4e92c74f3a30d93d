"""Helpers that every section shares."""

import json
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import tlmilp

PROBLEMS = Path(__file__).parent / "problems"
EXAMPLES = Path(__file__).parent.parent / "examples"
OPTIMA: dict[str, float] = json.loads((PROBLEMS / "optima.json").read_text())


class WrongAnswer(Exception):
    pass


def fixed_problems() -> dict[str, Any]:
    return {name: tlmilp.load(PROBLEMS / f"{name}.toml") for name in sorted(OPTIMA)}


def require_same(name: str, found: float | None, expected: float | None) -> None:
    """None stands for infeasible."""
    if (found is None) != (expected is None) or abs((found or 0) - (expected or 0)) > 1e-3:
        raise WrongAnswer(f"{name}: found {found}, expected {expected}")


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Markdown, a row at a time."""
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|---{'|--:' * (len(columns) - 1)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)


def median_seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    value = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage also counts the parent's memory
        return value, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return value, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The function's value, and the peak memory in megabytes of a process that ran nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def solved(problem: tlmilp.Problem, cap: float) -> dict[str, Any]:
    return tlmilp.solve(problem, time_limit=cap, explain=False).to_dict()
