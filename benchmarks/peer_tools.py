"""stlpy's model building and RTAMT's monitor, each in an environment of its own. `make peers` creates those."""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import tlmilp
from benchmarks.report import fixed_problems, median_seconds, require_same, table

_SPECS = {
    "G (a >= 0.9 -> F[0,100] b >= 0.9)": "always((a >= 0.9) implies eventually[0,100](b >= 0.9))",
    "G (a >= 0.01 U[0,20] b >= 0.9)": "always((a >= 0.01) until[0,20] (b >= 0.9))",
    "G (a >= 0.9 -> once[0,100] b >= 0.9)": "always((a >= 0.9) implies once[0,100](b >= 0.9))",
    "F historically[0,20] a >= 0.3": "eventually(historically[0,20](a >= 0.3))",
    "G (a >= 0.01 since[0,20] b >= 0.9)": "always((a >= 0.01) since[0,20] (b >= 0.9))",
    "G (prev (a >= 0.5) or rise(b >= 0.5))": "always(prev(a >= 0.5) or rise(b >= 0.5))",
}


def _ask(environments: Path, peer: str, *arguments: str) -> tuple[float, float] | tuple[None, None]:
    python, script = environments / peer / "bin" / "python", Path(__file__).parent / "peers" / f"time_{peer}.py"
    if not python.exists():
        return None, None
    output = subprocess.run([python, script, *arguments], check=True, capture_output=True, text=True).stdout
    seconds, value = output.split()[-2:]
    return float(seconds), float(value)


def _compiling(environments: Path) -> Iterator[list[Any]]:
    for name, problem in fixed_problems().items():
        if name.endswith("_25_robustness"):
            scene, ours = name.removesuffix("_25_robustness"), median_seconds(partial(tlmilp.compile, problem))
            theirs, binaries = _ask(environments, "stlpy", scene)
            yield [scene, binaries and int(binaries), theirs, theirs and theirs / ours]


def _monitoring(environments: Path) -> Iterator[list[Any]]:
    signals = np.random.default_rng(0).random((2, 100_000))
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "signals.npy", signals)
        for spec, their_spec in _SPECS.items():
            judge = partial(tlmilp.check, spec, {"a": signals[0], "b": signals[1]})
            theirs, robustness = _ask(environments, "rtamt", their_spec, str(Path(folder) / "signals.npy"))
            if theirs:
                require_same(spec, judge().robustness, robustness)
            ours = median_seconds(judge)
            yield [f"`{spec}`", theirs and 1e3 * theirs, 1e3 * ours, theirs and theirs / ours]


def run(environments: Path) -> None:
    table(
        "Against stlpy",
        ["problem", "its binaries", "its model building, s", "tlmilp is faster by"],
        _compiling(environments),
    )
    table(
        "Against RTAMT, 100,000 samples", ["spec", "RTAMT, ms", "tlmilp, ms", "times faster"], _monitoring(environments)
    )
