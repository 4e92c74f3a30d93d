"""`tlmilp export`."""

from typing import Any

import click

from tlmilp.cli.output import print_json, printable, tell
from tlmilp.cli.shared import check_outputs, take_overrides
from tlmilp.compiler.pipeline import compile
from tlmilp.errors import InputError, choice, listing, located
from tlmilp.formats.loading import load
from tlmilp.formats.model_file import caveats, check_model_path, write_model
from tlmilp.model.scenario import problems_of


def export_file(file: str, out: str, encoding: str, agent: str | None, as_json: bool, **overrides: Any) -> int:
    check_model_path(out)
    check_outputs([file], out)
    loaded = load(file, **take_overrides(overrides))
    problems = problems_of(loaded)
    with located(file):
        if agent is None and len(problems) > 1:
            raise InputError(f"each agent has a MILP of its own. Choose one with --agent: {listing(list(problems))}.")
        problem = (
            next(iter(problems.values())) if agent is None else problems[choice("agent", agent, filter(None, problems))]
        )
        milp = compile(problem, encoding=encoding)
    write_model(out, milp)
    if not isinstance(problem.minimize, str | None) and len(problem.minimize) > 1:
        tell("warning: a model file holds one objective, so only the first priority is written.")
    for text in caveats(milp):
        tell(f"warning: {text}")
    sizes = {"variables": len(milp.cost), "binaries": milp.binaries, "constraints": len(milp.row_lower)}
    if as_json:
        print_json({"file": out, **sizes})
    else:
        click.echo(printable(f"wrote {out}: " + ", ".join(f"{count} {name}" for name, count in sizes.items())))
    return 0
