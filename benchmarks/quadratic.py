"""Least squared inputs, beside SCIP on the exported model."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tlmilp
from benchmarks.report import WrongAnswer, in_fresh_process, table
from tlmilp.formats.model_file import write_model

FOLDER = Path(__file__).parent / "problems"
# The optima are from an independent branch and bound over HiGHS's QP solver.
OPTIMA = {
    "either_or_25_time": 0.084424,
    "many_target_25_time": 0.18146,
    "narrow_passage_25_windy_effort": 0.046308,
    "many_target_50_time": None,
}


def _problem(name: str) -> tlmilp.Problem:
    problem = tlmilp.load(FOLDER / f"{name}.toml")
    assert isinstance(problem, tlmilp.Problem)
    return problem.replace(minimize=f"sum({' + '.join(f'{one}^2' for one in problem.system.inputs)})")


def _solved(name: str, cap: float) -> dict[str, Any]:
    return tlmilp.solve(_problem(name), time_limit=cap, threads=2).to_dict()


def _on_scip(name: str, cap: float) -> tuple[float, float | None]:
    """Its seconds, and its optimum if it proves one."""
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        write_model(path := Path(folder) / "model.mps", tlmilp.compile(_problem(name)))
        scip.readProblem(str(path))
    scip.setParam("limits/time", cap)
    started = time.perf_counter()
    scip.optimize()
    return time.perf_counter() - started, scip.getObjVal() if scip.getStatus() == "optimal" else None


def _rows(cap: float) -> Iterator[list[Any]]:
    for name, known in OPTIMA.items():
        answer, _ = in_fresh_process(_solved, name, cap)
        stats, found = answer["stats"], answer["objective"]
        seconds, theirs = _on_scip(name, cap) if known else (None, None)
        for other in filter(None, (known, theirs)) if answer["status"] == "optimal" else ():
            if abs(found - other) > 1e-3 * other:
                raise WrongAnswer(f"{name}: found {found}, but {other} is known")
        ours = stats["seconds"] if answer["status"] == "optimal" else None
        scip = seconds and (seconds if theirs else f">{cap:g}")
        faster = seconds and ours and f"{'' if theirs else '>'}{seconds / ours:.3g}"
        scene = name.removesuffix("_time").removesuffix("_effort")
        yield [scene, stats["first_plan_seconds"], f"{found:.5g}", f"{answer['bound']:.5g}", ours, scip, faster]


def run(cap: float) -> None:
    columns = ["problem", "first plan, s", "best", "bound", "proved in, s", "SCIP, s", "times faster"]
    table(f"The sum of squared inputs, {cap:g} s each", columns, _rows(cap))
