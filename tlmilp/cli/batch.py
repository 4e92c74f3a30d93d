"""`tlmilp batch`. Files are read here and sent as text, so workers need a disk only for data files."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

from tlmilp.cli.output import EXIT_CODES, printable, tell
from tlmilp.cli.progress import progress_bar
from tlmilp.cli.shared import take_overrides
from tlmilp.cli.workers import workers
from tlmilp.errors import InputError
from tlmilp.formats.text import read_text
from tlmilp.solving.parallel import as_finished

_WORST_FIRST = ("error", "unknown", "infeasible", "feasible", "optimal")


def solve_text(source: tuple[str, Path], overrides: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    from tlmilp.formats.loading import load_text
    from tlmilp.solving.solve import solve

    text, folder = source
    return solve(load_text(text, overrides, folder=folder), **options).to_dict()


def solve_files(files: tuple[str, ...], jobs: int | None, scheduler: str | None, as_json: bool, **options: Any) -> int:
    task = partial(solve_text, overrides=take_overrides(options), options=options)
    statuses: list[str] = []
    with workers(jobs, scheduler) as executor, progress_bar("solving") as progress:

        def report(file: str, outcome: dict[str, Any] | Exception) -> None:
            answer = {"file": file, **(_failure(outcome) if isinstance(outcome, Exception) else outcome)}
            statuses.append(answer["status"])
            _print(answer, as_json)
            progress(len(statuses), len(files))

        progress(0, len(files))
        texts = []
        for file in files:
            try:
                texts.append((file, read_text(file)))
            except InputError as error:
                report(file, error)
        for index, outcome in as_finished(
            task, [(text, Path(file).absolute().parent) for file, text in texts], executor
        ):
            report(texts[index][0], outcome)
    return EXIT_CODES[min(statuses, key=_WORST_FIRST.index)]


def _failure(error: Exception) -> dict[str, Any]:
    if isinstance(error, InputError):
        return {"status": "error", "error": str(error)}
    return {"status": "unknown", "error": f"the worker failed: {error!r}"}


def _print(answer: dict[str, Any], as_json: bool) -> None:
    if "error" in answer:
        tell(f"error: {answer['file']}: {answer['error']}")
    if as_json:
        line = json.dumps(answer, allow_nan=False)
    else:
        for warning in answer.get("warnings", ()):
            tell(f"warning: {answer['file']}: {warning}")
        objective = answer.get("objective")
        details = [] if objective is None else [f"objective {float(objective):.6g}"]
        details += [f"conflict {' & '.join(answer['conflict'])}"] if answer.get("conflict") else []
        details += [f"{answer['stats']['seconds']:.3g} s"] if "stats" in answer else []
        line = printable(", ".join([f"{answer['file']}: {answer['status']}", *details]))
    print(line, file=sys.stdout, flush=True)  # under a progress bar, sys.stdout is redirected to print above it
