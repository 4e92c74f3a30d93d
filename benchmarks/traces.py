"""`tlmilp check` on a million rows of eight numbers, beside numpy.loadtxt. Each is a whole process."""

import os
import subprocess
import sys
import tempfile
import time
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
_REPEATS = 3


def _measured(*command: str) -> tuple[float, float]:
    """The median seconds, and the peak megabytes."""
    times = []
    for _ in range(_REPEATS):
        started = time.perf_counter()
        process = subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert os.waitstatus_to_exitcode(status) in (0, 1)
        times.append(time.perf_counter() - started)
    return float(np.median(times)), usage.ru_maxrss / 1024


def _write(path: Path, digits: str) -> None:
    """In pieces, since a child's peak memory counts its parent's."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,a,b,c,d,e,f,g\n")
        for first in range(0, 1_000_000, 10_000):
            stamps = 0.01 * (first + np.arange(10_000) + random.uniform(0, 0.5, 10_000))
            np.savetxt(file, np.column_stack([stamps, random.random((10_000, 7))]), digits, ",")


def _rows(path: Path) -> Iterator[list[Any]]:
    for digits in ("%.6f", "%.18e"):
        _write(path, digits)
        theirs = _measured("-c", f"import numpy; numpy.loadtxt({str(path)!r}, delimiter=',', skiprows=1)")
        yield [f"`{digits}`", "numpy.loadtxt", *theirs, 1.0]
        for name, spec in _SPECS.items():
            seconds, megabytes = _measured("-m", "tlmilp", "check", str(path), "--spec", spec)
            yield ["", name, seconds, megabytes, seconds / theirs[0]]


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table(
            "A million rows, with uneven stamps",
            ["numbers", "spec", "s", "MB", "times numpy"],
            _rows(Path(folder) / "trace.csv"),
        )
