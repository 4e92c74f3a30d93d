"""`tlmilp check` on a million rows of eight numbers, beside numpy.loadtxt. Each is a whole process."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import table

_SPECS = {
    "one column": "G a <= 2",
    "a response in seconds": "G (a >= 0.9 -> F[0,2s] b >= 0.5)",
    "the same, violated often": "G (a >= 0.5 -> F[0,30ms] b >= 0.5)",
    "all columns": "G (" + " & ".join(f"{name} <= 2" for name in "abcdefg") + ")",
}
_ROUNDS = 7
# A child's peak memory counts its parent's, so a small process launches each.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
assert subprocess.run(sys.argv[1:], capture_output=True).returncode in (0, 1)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def _measured(arguments: list[str]) -> list[float]:
    """Seconds, and peak megabytes."""
    printed = subprocess.check_output([sys.executable, "-c", _LAUNCHER, sys.executable, *arguments])
    return list(map(float, printed.split()))


def _write(path: Path, digits: str) -> None:
    random = np.random.default_rng(0)
    stamps = 0.01 * (np.arange(1_000_000) + random.uniform(0, 0.5, 1_000_000))
    rows = np.column_stack([stamps, random.random((len(stamps), 7))])
    np.savetxt(path, rows, digits, ",", header="time,a,b,c,d,e,f,g", comments="")


def _rows(path: Path) -> Iterator[list[Any]]:
    commands = {"numpy.loadtxt": ["-c", f"import numpy; numpy.loadtxt({str(path)!r}, delimiter=',', skiprows=1)"]}
    commands |= {name: ["-m", "tlmilp", "check", str(path), "--spec", spec] for name, spec in _SPECS.items()}
    for digits in ("%.6f", "%.18e"):
        _write(path, digits)
        medians = np.median([list(map(_measured, commands.values())) for _ in range(_ROUNDS)], axis=0).tolist()
        for name, (seconds, megabytes) in zip(commands, medians, strict=True):
            yield [f"`{digits}`", name, seconds, megabytes, seconds / medians[0][0]]


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table(
            "A million rows, with uneven stamps",
            ["numbers", "spec", "s", "MB", "times numpy"],
            _rows(Path(folder) / "trace.csv"),
        )
