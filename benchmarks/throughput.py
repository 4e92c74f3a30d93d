"""`tlmilp batch` on one worker and on two, and the time to print help. Start-up is included."""

import subprocess
import sys

from benchmarks.report import OPTIMA, PROBLEMS, median_seconds, table


def _seconds(*arguments: str, repeats: int = 1) -> float:
    command = [sys.executable, "-m", "tlmilp", *arguments]
    return median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), repeats)


def run() -> None:
    files = [str(PROBLEMS / f"{name}.toml") for name in sorted(OPTIMA) if "effort" not in name] * 6
    one, two = (_seconds("batch", *files, "--jobs", jobs) for jobs in ("1", "2"))
    columns = ["files", "one worker, s", "two workers, s", "throughput gain", "`--help`, ms"]
    table("Batches", columns, [[len(files), one, two, one / two, 1e3 * _seconds("--help", repeats=5)]])
