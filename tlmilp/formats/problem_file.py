"""The tables of a problem file that belongs to no plugin."""

from collections.abc import Mapping
from typing import Any

from tlmilp.errors import InputError, located
from tlmilp.formats.schema import Schema
from tlmilp.logic.names import check_name
from tlmilp.logic.parser import parse_number
from tlmilp.model.arrays import number
from tlmilp.model.feedback import LQR
from tlmilp.model.problem import Problem
from tlmilp.model.system import System


class _State(Schema):
    start: Any
    next: str
    bounds: Any = None


class _ProblemFile(Schema):
    states: dict[str, _State]
    inputs: dict[str, Any] = {}
    disturbances: dict[str, Any] = {}
    constants: dict[str, Any] = {}
    propositions: dict[str, str] = {}
    constraints: list[str] = []


class _Feedback(Schema):
    gain: Any
    state_weights: Any = None
    input_weights: Any = None


class _Settings(Schema):
    spec: str | None = None
    objective: str | None = None
    horizon: int | None = None
    between_samples: bool | None = None
    feedback: _Feedback | None = None


def read_settings(table: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that mean the same in every file, as arguments of `Problem`."""
    settings = {name: value for name, value in _Settings.read(table) if value is not None}
    if "feedback" in settings:
        weights = {name: value for name, value in settings["feedback"] if value is not None}
        gain = weights.pop("gain")
        if weights and gain != "lqr":
            raise InputError(f'feedback.{next(iter(weights))} applies only to gain = "lqr". Remove it.')
        settings["feedback"] = LQR(**weights) if weights else gain
    return settings


def read_problem(table: Mapping[str, Any], settings: dict[str, Any]) -> Problem:
    file = _ProblemFile.read(table)
    for key, example in (("spec", '"F goal"'), ("horizon", "25")):
        if key not in settings:
            raise InputError(
                f"the key '{key}' is missing. Add a line such as {key} = {example} above the first [table]."
            )
    constants: dict[str, float] = {}

    def value(given: Any, place: str) -> float:
        if not isinstance(given, str):
            return number(given, place)
        with located(place):
            return parse_number(given, constants)

    def bounds(given: Any, place: str) -> list[float]:
        if not isinstance(given, list) or len(given) != 2:
            raise InputError(f"{place} is {given!r}. Make it a pair [low, high]; use -inf or inf for an open end.")
        return [float(end) if str(end) in ("inf", "-inf") else value(end, place) for end in given]

    for name, given in file.constants.items():
        constants[check_name(name, "constant")] = value(given, f"constants.{name}")
    system = System.from_text(
        {name: state.next for name, state in file.states.items()},
        {name: value(state.start, f"states.{name}.start") for name, state in file.states.items()},
        inputs={name: bounds(given, f"inputs.{name}") for name, given in file.inputs.items()},
        disturbances={name: bounds(given, f"disturbances.{name}") for name, given in file.disturbances.items()},
        bounds={
            name: bounds(s.bounds, f"states.{name}.bounds") for name, s in file.states.items() if s.bounds is not None
        },
        constraints=file.constraints,
        constants=constants,
    )
    return Problem(system, propositions=file.propositions, constants=constants, **settings)
