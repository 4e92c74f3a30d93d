"""`tlmilp check`."""

from typing import Any

from tlmilp.cli.output import show
from tlmilp.cli.shared import check_outputs, draw
from tlmilp.errors import InputError, located
from tlmilp.formats.traces import read_trace
from tlmilp.judge.check import check
from tlmilp.logic.formula import Name
from tlmilp.logic.names import first_source
from tlmilp.logic.syntax.parser import parse
from tlmilp.logic.walking import signals_in, walk
from tlmilp.model.problem import instance_of
from tlmilp.model.scenario import SOLE_AGENT, Scenario, qualified


def check_file(
    trace: str,
    spec: str | None,
    problem: str | None,
    plot: str | None,
    axes: str | None,
    as_json: bool,
    sample_time: float | None,
    **reading: Any,
) -> int:
    check_outputs([trace, problem], plot=plot)
    subject: Any
    if problem is not None:
        from tlmilp.formats.loading import load

        subject = load(problem, spec=spec)
        problems = subject.problems if isinstance(subject, Scenario) else {SOLE_AGENT: subject}
        instances = {agent: instance_of(one) for agent, one in problems.items()}
        wanted = [
            qualified(a, name)
            for a, i in instances.items()
            for name in map(first_source, signals_in(i.formula))
            if name in i.signals
        ]
        inputs = [qualified(agent, name) for agent, instance in instances.items() for name in instance.inputs]
    elif spec is not None:
        with located("spec"):
            formula = parse(spec)
        # The text is read again once the columns are known, since a column's name outranks a keyword.
        subject, inputs = spec, []
        wanted = [*signals_in(formula), *(node.name for node in walk(formula) if isinstance(node, Name))]
    else:
        raise InputError("there is nothing to check the trace against. Give --spec TEXT or --problem FILE.")
    with located(trace):
        verdict = check(
            subject, read_trace(trace, dict.fromkeys(wanted), short=inputs, **reading), sample_time=sample_time
        )
    show(verdict, as_json)
    draw(verdict, plot, axes)
    return 0 if verdict.satisfied else 1
