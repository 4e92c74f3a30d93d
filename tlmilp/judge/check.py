"""Judging a recorded trace."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tlmilp.errors import InputError, located, suggest
from tlmilp.logic import formula as f
from tlmilp.logic.binding import Binder
from tlmilp.logic.monitoring.blame import violations
from tlmilp.logic.monitoring.monitor import Monitor
from tlmilp.logic.names import TRUTHS, first_source, previous, source_of
from tlmilp.logic.scope import Scope, error_at
from tlmilp.logic.walking import signals_in, walk
from tlmilp.model.declarations import read_sample_time
from tlmilp.model.lowering.lower import binder_of, bound_spec, view_of
from tlmilp.model.problem import Problem, instance_of
from tlmilp.model.propositions import Proposition, to_formula, to_formulas
from tlmilp.model.result import Verdict
from tlmilp.model.scenario import SOLE_AGENT, Scenario, qualified


def check(
    spec: str | f.Formula | Problem | Scenario,
    trace: Any,
    propositions: Mapping[str, Proposition] | None = None,
    constants: Mapping[str, float] | None = None,
    *,
    sample_time: float | str | None = None,
) -> Verdict:
    """Judge a trace: a mapping from names to samples, or a pandas frame. Unused columns are ignored.

    A problem or a scenario supplies its own spec and propositions, and its inputs may be one sample short.
    `sample_time`, in seconds, lets a spec's windows have units.
    """
    if not hasattr(trace, "keys"):
        raise InputError("the trace must map names to samples, like a dict or a pandas frame.")
    columns = Columns(trace, {str(key).strip(): key for key in list(trace.keys())})
    if isinstance(spec, Scenario | Problem):
        if propositions or constants or sample_time:
            raise InputError(
                "a problem has its own propositions, constants and sample time. Change them with problem.replace."
            )
        problems = spec.problems if isinstance(spec, Scenario) else {SOLE_AGENT: spec}
        return _combined({agent: _check_problem(problem, columns, agent) for agent, problem in problems.items()})
    if not columns.keys:
        raise InputError("the trace has no columns. Give it at least one.")
    steps = max(np.size(trace[key]) if np.isscalar(trace[key]) else len(trace[key]) for key in columns.keys.values())
    declared = [*columns.keys, *(propositions or ())]
    definitions = to_formulas(propositions or {}, max(steps, 1), constants or {}, declared)
    binder = Binder(Scope(columns.keys, sample_time=read_sample_time(sample_time)), definitions, recorded=True)
    with located("spec"):
        formula = binder.bind(to_formula(spec, max(steps, 1), constants or {}, declared))
    read = [name if name in columns.keys else first_source(name) for name in signals_in(formula)]
    signals = {name: columns.read(name) for name in dict.fromkeys(read) if name in columns.keys}
    for node in walk(formula):
        if isinstance(node, f.Flag) and not np.isin(signals[node.name], (0, 1)).all():
            message = f"'{node.name}' is a signal, not a proposition. Compare it, as in '{node.name} >= 0.5'."
            with located("spec"):
                raise error_at(node.span, message, node.name)
    return _judge(formula, signals, _common_length(signals, steps))


@dataclass(frozen=True)
class Columns:
    trace: Any
    keys: dict[str, Any]

    def read(self, name: str, last_may_be_missing: bool = False) -> np.ndarray:
        if name not in self.keys:
            raise InputError(f"the trace has no column '{name}'. {suggest(name, self.keys)}")
        given = self.trace[self.keys[name]]
        cells = np.asarray(given.to_numpy() if hasattr(given, "to_numpy") else given)
        if cells.ndim != 1:
            raise InputError(f"column '{name}' has shape {cells.shape}. Give one column of that name, a number a step.")
        values = cells.astype(float) if cells.dtype.kind in "biuf" else np.array([_number(cell) for cell in cells])
        if last_may_be_missing and len(values) > 1 and math.isnan(values[-1]):
            values = values[:-1]
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            raise InputError(
                f"row {row}, column '{name}': '{cells[row]}' is not a finite number. Mend or remove that row."
            )
        return values


def _number(cell: Any) -> float:
    if isinstance(cell, str) and cell.strip().lower() in TRUTHS:
        return TRUTHS[cell.strip().lower()]
    try:
        return math.nan if isinstance(cell, np.datetime64 | np.timedelta64 | complex) else float(cell)
    except (TypeError, ValueError):
        return math.nan


def _common_length(signals: Mapping[str, np.ndarray], otherwise: int) -> int:
    by_length = {len(values): name for name, values in signals.items()}
    if len(by_length) > 1:
        sizes = " and ".join(f"'{name}' has {length}" for length, name in list(by_length.items())[:2])
        raise InputError(f"the columns differ in length: {sizes} samples. Give each one a sample a step.")
    length = next(iter(by_length), otherwise)
    if length == 0:
        raise InputError("the trace has no samples. Give it at least one row.")
    return length


def _check_problem(problem: Problem, columns: Columns, agent: str) -> Verdict:
    instance = instance_of(problem)
    inputs = instance.inputs
    used = [name for name in dict.fromkeys(map(first_source, signals_in(instance.formula))) if name in instance.signals]
    signals = {name: columns.read(qualified(agent, name), name in inputs) for name in used}
    present = [key for name in instance.signals if (key := columns.keys.get(qualified(agent, name))) is not None]
    lengths = [len(values) for name, values in signals.items() if name not in inputs]
    steps = max(lengths or [len(columns.trace[key]) for key in present or columns.keys.values()], default=0)
    for name in inputs:
        if name in signals and 0 < len(signals[name]) == steps - 1:
            signals[name] = np.append(signals[name], signals[name][-1])
    length = _common_length(signals, steps)
    formula = (
        instance.formula
        if length == problem.horizon + 1
        else bound_spec(problem, view := view_of(problem, length - 1), binder_of(problem, view))
    )
    starts = dict(zip(instance.states, instance.start.state.tolist(), strict=True))
    before = {name: starts[previous(name)] for name in inputs if previous(name) in starts}
    return _judge(formula, signals, length, inputs, instance.units, before)


def _judge(
    formula: f.Formula,
    signals: dict[str, np.ndarray],
    length: int,
    inputs: Collection[str] = (),
    units: dict[str, float] | None = None,
    before: Mapping[str, float] | None = None,
) -> Verdict:
    """`before` has the values that inputs had before the first sample."""

    def column(name: str) -> np.ndarray:
        if name in signals or (source := source_of(name)) is None:
            return signals.get(name, np.arange(length, dtype=float))
        values = column(source)
        return np.append((before or {}).get(source, values[0]), values[:-1])

    signals = signals | {name: column(name) for name in signals_in(formula) if source_of(name)}
    monitor = Monitor(signals, length, inputs=inputs, units=units)
    satisfied, robustness, completion_step = monitor.judge(formula)
    found = () if satisfied else violations(monitor, formula)
    return Verdict(satisfied, robustness, completion_step, found, signals, formula, length, units)


def _combined(verdicts: dict[str, Verdict]) -> Verdict:
    """The least robust agent's verdict, speaking for all."""
    worst = min(verdicts.values(), key=lambda verdict: (verdict.satisfied, verdict.robustness))
    if SOLE_AGENT in verdicts:
        return worst
    found = [replace(v, conjunct=f"{agent}: {v.conjunct}") for agent, one in verdicts.items() for v in one.violations]
    latest = max(verdict.completion_step or 0 for verdict in verdicts.values()) if worst.satisfied else None
    return replace(worst, completion_step=latest, violations=tuple(found))
