"""Dynamics written as text, read into matrices."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from tlmilp.errors import located, suggest
from tlmilp.logic.names import STEP
from tlmilp.logic.parser import parse_linear
from tlmilp.logic.source import Span
from tlmilp.model.arrays import Varying


def _ramp(base: np.ndarray, slope: np.ndarray, step: int) -> np.ndarray:
    return base + slope * step


def read_equations(
    equations: Mapping[str, str], inputs: list[str], disturbances: list[str], constants: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Varying]:
    """A, B, E and the offset."""
    columns = {name: index for index, name in enumerate([*equations, *inputs, *disturbances])}
    weights = np.zeros((len(equations), len(columns)))
    base, slope = np.zeros(len(equations)), np.zeros(len(equations))
    for row, (state, text) in enumerate(equations.items()):
        with located(f"next of '{state}'"):
            side = parse_linear(text, constants)
            base[row] = side.constant
            for name, weight in side.terms:
                if name in columns:
                    weights[row, columns[name]] = weight
                elif name == STEP:
                    slope[row] = weight
                else:
                    place = Span(text, 0, len(text)).of_name(name)
                    raise place.error(f"unknown name '{name}'. {suggest(name, [*columns, *constants])}")
    A, B, E = np.split(weights, [len(equations), len(equations) + len(inputs)], axis=1)
    return A, B, E, partial(_ramp, base, slope) if slope.any() else base
