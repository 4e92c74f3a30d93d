"""Judging a recorded trace."""

from collections.abc import Mapping
from typing import Any, Literal

from tlmilp.checking.requirements import Requirements
from tlmilp.checking.sources import Frame
from tlmilp.checking.subjects import check_source
from tlmilp.errors import InputError
from tlmilp.logic.formula import Formula
from tlmilp.model.problem import Problem
from tlmilp.model.propositions import Proposition
from tlmilp.model.scenario import Scenario
from tlmilp.model.verdict import Verdict


def check(
    spec: str | Formula | Problem | Scenario | None,
    trace: Any,
    propositions: Mapping[str, Proposition] | None = None,
    constants: Mapping[str, float] | None = None,
    *,
    formulas: Mapping[str, str | Formula] | None = None,
    time: str | None = None,
    sample_time: float | str | None = None,
    windows: Literal["steps", "seconds"] = "steps",
    gaps: Literal["refuse", "hold"] = "refuse",
) -> Verdict:
    """Judge a trace: a mapping from names to samples, or a pandas frame. Unused columns are ignored.

    A problem or a scenario supplies its own spec and propositions, and its inputs may be one sample short.
    Each of `formulas` gets a verdict of its own, and with a `spec` of None all are required.

    Time comes from the column `time`, from a `sample_time` in seconds, from a frame's time index, or from a column with
    a usual name for it. `windows` says what a window with no unit counts. With `gaps="hold"`, a missing value is the
    one before it.
    """
    subject: Requirements | Problem | Scenario
    if isinstance(spec, Problem | Scenario):
        if propositions or constants or formulas:
            raise InputError("a problem has its own propositions, constants and formulas. Use problem.replace.")
        subject = spec
    elif spec is None and not formulas:
        raise InputError("there is nothing to check the trace against. Give a spec, or formulas.")
    else:
        subject = Requirements(spec, propositions or {}, constants or {}, formulas or {})
    return check_source(subject, Frame(trace), time, sample_time, windows, gaps)
