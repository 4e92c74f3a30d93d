"""`tlmilp check`."""

from typing import Any

from tlmilp.checking.requirements import Requirements
from tlmilp.checking.subjects import check_source
from tlmilp.cli.output import show
from tlmilp.cli.shared import check_outputs, draw
from tlmilp.errors import InputError, located
from tlmilp.formats.csv.layout import words_of
from tlmilp.formats.csv.reading import CsvFile


def check_file(
    trace: str, spec: str | None, problem: str | None, plot: str | None, axes: str | None, as_json: bool,
    code_page: str | None, decimal: str | None, **timing: Any,
) -> int:  # fmt: skip
    check_outputs([trace, problem], plot=plot)
    subject: Any = Requirements(spec)
    if problem is not None:
        from tlmilp.formats.requirements_file import load_for_checking

        subject = load_for_checking(problem, spec)
    elif spec is None:
        raise InputError("there is nothing to check the trace against. Give --spec TEXT or --problem FILE.")
    if isinstance(subject, Requirements):
        wanted = words_of(subject.texts)
    else:
        from tlmilp.model.scenario import problems_of, qualified

        wanted = {
            qualified(agent, name).casefold()
            for agent, one in problems_of(subject).items()
            for name in one.system.states + one.system.inputs
        }
    with located(trace):
        verdict = check_source(subject, CsvFile(trace, wanted, code_page, decimal), **timing)
    show(verdict, as_json)
    draw(verdict, plot, axes)
    return 0 if verdict.satisfied else 1
