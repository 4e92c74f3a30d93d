"""The small problems beside the first release, which is taken from this repository's history."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

from benchmarks.report import require_same, table

RELEASE = "d2bb5d2"
_ROOT = Path(__file__).parent.parent
# Both versions run this, each with its own tlmilp. The first solve only warms the imports.
_SCRIPT = """
import json, sys, tlmilp
from benchmarks import families, report
problems = report.fixed_problems() | families.generate(int(sys.argv[1]), ("time", "robustness", "effort"))
problems["decoy case study"] = tlmilp.load("domains/tlmilp_decoy/case_study.toml")
tlmilp.solve(problems["door_puzzle_25_time"])
for name, problem in problems.items():
    runs = []
    while len(runs) < 3 and sum(run["stats"]["seconds"] for run in runs) < 1:
        runs.append(tlmilp.solve(problem, threads=int(sys.argv[2]), time_limit=60, explain=False).to_dict())
    print(json.dumps([name, runs[0]["status"], runs[0].get("objective"), min(r["stats"]["seconds"] for r in runs)]))
"""


def _answers(folder: Path, seed: int, threads: int) -> list[list]:
    command = [sys.executable, "-c", _SCRIPT, str(seed), str(threads)]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    printed = subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE).stdout
    return [json.loads(line) for line in printed.splitlines()]


def run(seed: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        (Path(folder) / "tlmilp_grammar").symlink_to("grammar")
        old = _answers(Path(folder), seed, 1)
    rows = []
    for before, one, two in zip(old, _answers(_ROOT, seed, 1), _answers(_ROOT, seed, 2), strict=True):
        for name, status, objective, _ in (one, two):
            if {status, before[1]} <= {"optimal", "infeasible"}:
                require_same(name, objective, before[2])
        rows.append([one[0], one[1] if one[2] is None else one[2], before[3], one[3], two[3], before[3] / two[3]])
    rows.append(["geometric mean", "", *(geometric_mean(row[column] for row in rows) for column in range(2, 6))])
    columns = ["problem", "optimum", f"{RELEASE}, s", "one thread, s", "two threads, s", "times faster"]
    table(f"Small problems, generated ones with seed {seed}", columns, rows)
