"""A receding controller on a patrol: the time of a step, the time limit, and a long run."""

import resource
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import tlmilp
from benchmarks.report import table

_SPEC = "G !wall & G F[0,30] a & G F[0,30] b"


def patrol(**options: Any) -> tlmilp.Problem:
    """A double integrator in wind goes between two corners, round a wall."""
    system = tlmilp.System.from_text(
        {"x": "x + vx + wx", "y": "y + vy + wy", "vx": "vx + ax", "vy": "vy + ay"},
        {"x": 1, "y": 1, "vx": 0, "vy": 0},
        inputs={"ax": (-0.5, 0.5), "ay": (-0.5, 0.5)},
        disturbances={"wx": (-0.02, 0.02), "wy": (-0.02, 0.02)},
        bounds={"x": (0, 10), "y": (0, 10), "vx": (-1.5, 1.5), "vy": (-1.5, 1.5)},
    )
    sets = {"a": "1 <= x <= 3 & 1 <= y <= 3", "b": "7 <= x <= 9 & 7 <= y <= 9", "wall": "4 <= x <= 6 & 4 <= y <= 6"}
    return tlmilp.Problem(system, _SPEC, sets, feedback="lqr", **({"horizon": 25} | options))


def _steps(problem: tlmilp.Problem, count: int, **options: Any) -> Iterator[tuple[float, bool]]:
    """The milliseconds of each step, and whether it is guaranteed with nothing broken."""
    controller, random = tlmilp.Controller(problem, receding=True, **options), np.random.default_rng(0)
    state = problem.system.start.copy()
    for step in range(count):
        started = time.perf_counter()
        decision = controller.step(state, time_limit=None if step else 10.0)
        yield 1e3 * (time.perf_counter() - started), decision.guaranteed and not decision.broken
        pushes = state[2:] + random.uniform(-0.02, 0.02, 2), list(decision.inputs.values()) or [0, 0]
        state += np.concatenate(pushes)


def _rows() -> Iterator[list[Any]]:
    list(_steps(patrol(), 3))  # so that no import is timed
    for repeat in (False, True):
        for objective, limit in (
            ("feasible", None),
            ("time", None),
            ("effort", None),
            ("effort", 0.05),
            ("effort", 0.02),
        ):
            times, sound = np.transpose(list(_steps(patrol(objective=objective, repeat=repeat), 200, time_limit=limit)))
            name = objective + ", repeat" * repeat + (f", limit {1e3 * limit:g} ms" if limit else "")
            yield [name, float(np.median(times)), float(times[1:].max()), int(sound.sum())]


def run() -> None:
    table("A receding patrol, 200 steps", ["objective", "median, ms", "slowest, ms", "guaranteed"], _rows())


def _tenths(problem: tlmilp.Problem, count: int) -> Iterator[list[Any]]:
    steps = _steps(problem, count)
    for tenth in range(1, 11):
        times, sound = np.transpose([next(steps) for _ in range(count // 10)])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        yield [tenth * count // 10, float(np.median(times)), peak, int(sound.sum())]


def long_run(count: int = 100_000) -> None:
    table(
        "A long run of the patrol",
        ["up to step", "median, ms", "peak memory, MB", "guaranteed"],
        _tenths(patrol(), count),
    )
