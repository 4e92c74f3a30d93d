"""Each M is the most by which a reachable run can break the row."""

import numpy as np

from tlmilp.compiler.bounds.reach import unbounded
from tlmilp.compiler.scale import from_scaled
from tlmilp.compiler.tables import Tables
from tlmilp.errors import InputError
from tlmilp.tolerances import FARTHEST


def are_finite(tables: Tables) -> bool:
    return bool((tables.most - tables.least < np.inf).all())


def extreme(tables: Tables, row: np.ndarray, step: np.ndarray, sign: int = 1) -> np.ndarray:
    """The greatest (or, for sign -1, the least) left side of each row at its step."""
    values = (tables.most if sign > 0 else tables.least)[row, step]
    too_far = sign * (values - tables.rows.limits[row, step]) > FARTHEST
    if too_far.any():
        raise unbounded_signal(tables, int(row[too_far][0]), int(step[too_far][0]), sign)
    return values


def unbounded_signal(tables: Tables, row: int, step: int, sign: int) -> InputError:
    normal = sign * tables.rows.normals[row, step % tables.rows.normals.shape[1]]
    ends = np.where(normal > 0, tables.boxes.high[step], tables.boxes.low[step])
    signal, instance = int(np.argmax(normal * ends)), tables.instance
    name, side = instance.signals[signal], "upper" if normal[signal] > 0 else "lower"
    end = from_scaled(instance.scale, unbounded(ends))[signal]
    cause = f"has no {side} bound" if np.isinf(end) else f"can reach {end:.3g}"
    is_loose = np.isinf(instance.bounds[len(instance.states) :]).any(axis=1)
    driver = (
        f", or to the input '{instance.inputs[is_loose.argmax()]}'"
        if is_loose.any() and name in instance.states
        else ""
    )
    return InputError(
        f"'{name}' {cause} at step {step}, and the spec needs it bounded. Give bounds to '{name}'{driver}."
    )
