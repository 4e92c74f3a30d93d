"""Long horizons, and how soon a first plan comes."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import tlmilp
from benchmarks.report import EXAMPLES, fixed_problems, in_fresh_process, median_seconds, solved, table


def _long_rows(cap: float) -> Iterator[list[Any]]:
    for name, problem in fixed_problems().items():
        if problem.horizon <= 25 and "windy" not in name:
            short, _ = in_fresh_process(solved, problem.replace(horizon=25), cap)
            long, memory = in_fresh_process(solved, problem.replace(horizon=250), cap)
            seconds = short["stats"]["seconds"], long["stats"]["seconds"]
            yield [name.replace(f"_{problem.horizon}", ""), long["status"], *seconds, seconds[1] / seconds[0], memory]


def long_horizons(cap: float) -> None:
    table("Horizon 250", ["problem", "status", "at 25, s", "at 250, s", "ratio", "peak MB"], _long_rows(cap))
    horizons = (25, 250, 2500)
    rows = (
        [name.replace("_25_robustness", "")]
        + [1e3 * median_seconds(partial(tlmilp.compile, problem.replace(horizon=horizon))) for horizon in horizons]
        for name, problem in fixed_problems().items()
        if name.endswith("25_robustness")
    )
    table("Compiling the whole MILP", ["problem", *(f"at {horizon}, ms" for horizon in horizons)], rows)


def _first_plan(name: str, cap: float) -> list[Any]:
    scenario, found, solve = tlmilp.load(EXAMPLES / f"{name}.toml"), [], tlmilp.solve
    started = time.perf_counter()
    answer = solve(
        scenario, time_limit=cap, progress=lambda now: found.append((time.perf_counter() - started, now.best))
    )
    seconds, first = next(entry for entry in found if entry[1] is not None)
    return [name, seconds, first, answer.seconds, answer.to_dict()["objective"], answer.status]


def first_plans(cap: float) -> None:
    rows = (in_fresh_process(_first_plan, name, cap)[0] for name in ("warehouse", "drone"))
    table("Robots", ["example", "first plan, s", "its steps", "proof, s", "best steps", "status"], rows)
