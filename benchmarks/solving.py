"""tlmilp beside the textbook encoding. Each solve has a process of its own."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import tlmilp
from benchmarks import families
from benchmarks.report import OPTIMA, fixed_problems, in_fresh_process, require_same, solved, table
from benchmarks.textbook import Textbook, Timing
from tlmilp.plugin import new_figure

_COLUMNS = ["problem", "optimum", "textbook s", "tlmilp s", "times faster", "binaries", "rows", "peak MB"]

Times = dict[str, tuple[float, float]]


def _baseline(problem: tlmilp.Problem, cap: float) -> tuple[Timing, int, int]:
    model = Textbook(problem)
    return model.solve(cap), model.binaries, len(model.rows)


def _rows(problems: Mapping[str, tlmilp.Problem], cap: float, times: Times) -> Iterator[list[Any]]:
    for name, problem in problems.items():
        (theirs, binaries, rows), their_memory = in_fresh_process(_baseline, problem, cap)
        ours, our_memory = in_fresh_process(solved, problem, cap)
        stats, proved = ours["stats"], ours["status"] in ("optimal", "infeasible")
        if theirs.status != "capped" and proved:
            require_same(f"{name}, against the textbook encoding", ours["objective"], theirs.objective)
        if name in OPTIMA and proved:
            require_same(name, ours["objective"], OPTIMA[name])
        times[name] = theirs.seconds, stats["seconds"] if proved else cap
        yield [
            name,
            ours["objective"] if ours["status"] == "optimal" else ours["status"],
            f">{cap:g}" if theirs.status == "capped" else theirs.seconds,
            stats["seconds"] if proved else f">{cap:g}",
            times[name][0] / times[name][1],
            f"{binaries} / {stats['binaries']}",
            f"{rows} / {stats['constraints']}",
            f"{their_memory:.0f} / {our_memory:.0f}",
        ]
    theirs_mean, ours_mean = (geometric_mean(column) for column in zip(*times.values(), strict=True))
    yield ["geometric mean", "", theirs_mean, ours_mean, theirs_mean / ours_mean, "", "", ""]


def run(cap: float, seed: int, folder: Path) -> None:
    fixed: Times = {}
    generated: Times = {}
    table("The twenty fixed problems", _COLUMNS, _rows(fixed_problems(), cap, fixed))
    problems = families.generate(seed, ("time", "robustness", "effort"))
    table(f"Generated problems, seed {seed}", _COLUMNS, _rows(problems, cap, generated))

    figure = new_figure(11, 5.5)
    for panel, title, times in zip(figure.subplots(1, 2), ("fixed", "generated"), (fixed, generated), strict=True):
        theirs, ours = zip(*times.values(), strict=True)
        panel.hlines(list(times), ours, theirs, color="0.8", zorder=0)
        panel.plot(theirs, list(times), "s", color="#c8453c", label="textbook encoding")
        panel.plot(ours, list(times), "o", color="#1f5fa8", label="tlmilp")
        panel.axvline(cap, color="0.4", linestyle="--", linewidth=0.8, label="cap")
        panel.set(xscale="log", xlabel="seconds to a proof", title=f"{title} problems")
        panel.invert_yaxis()
        panel.tick_params(axis="y", labelsize=8)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(folder / "benchmark.png", dpi=90)
